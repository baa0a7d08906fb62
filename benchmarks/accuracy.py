"""The largest errors against the reference values, with default settings."""

import warnings

import numpy as np

import contswarm as cs
from benchmarks.problems import SWARM
from benchmarks.report import table
from tests import classics


def accuracy(_):
    errors = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.ContswarmWarning)
        for what, error in [*_classics(), *_swarms()]:
            errors.setdefault(what, []).append(abs(error))
    rows = [(what, len(all_), f"{max(all_):.0e}") for what, all_ in errors.items()]
    table("Accuracy", ("Quantity", "Values", "Largest error"), rows)


def _classics():
    for name, case in classics.CASES.items():
        free, both = case["free"], classics.branches(name)
        for branch, key in zip(both, ("equilibrium_points", "cycle_points"), strict=True):
            for wanted in case[key]:
                point = classics.nearest(branch.special(wanted["kind"]), free, wanted["value"])
                rough = key == "cycle_points" and wanted["kind"] == "BP"
                what = "a cycle's BP, known to 7 digits" if rough else "special points"
                yield f"Classics: {what}", point.parameters[free] / wanted["value"] - 1
        for wanted in case["cycle_samples"]:
            periods = np.array([c.period for c in both[1].at(**{free: wanted["value"]})])
            yield "Classics: periods", np.abs(periods / wanted["period"] - 1).min()
        for locus in case["loci"]:
            found = both[locus["of"] == "cycle"].special(locus["kind"])
            start, second = classics.nearest(found, free, locus["from_value"]), locus["second"]
            values = [point[second] for point in locus["points"]] + [start.parameters[second]]
            curve = cs.track(start, second, (min(values), max(values)))
            for wanted in locus["points"]:
                value = curve.at(**{second: wanted[second]})[0].parameters[free]
                yield "Classics: points of curves", value / wanted[free] - 1


def _swarms():
    for case in SWARM["branches"]:
        free, cycle = case["free"], cs.Swarm(case["surface"], **case["start"]).milling_cycle()
        lowest = min(point["value"] for point in case["points"])
        branch = cs.follow(cycle, free, (0.9 * lowest, case["start"][free]))
        for wanted in case["points"]:
            value = branch[wanted["kind"] + "1"].parameters[free]
            yield "Swarms: SNpo, LP and HB", value / wanted["value"] - 1
    for case in SWARM["cycles"]:
        cycle = cs.Swarm(case["surface"], **case["parameters"]).milling_cycle(near=case["near"])
        yield "Swarms: periods and centres", cycle.period / case["period"] - 1
        yield "Swarms: periods and centres", cycle.center[0] / case["center_x"] - 1
        for what, found in (("multipliers", cycle.multipliers), ("exponents", cycle.exponents())):
            for pair, value in zip(case[what], found, strict=False):
                yield f"Swarms: {what} (absolute)", value - complex(*pair)
