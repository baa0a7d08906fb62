"""The textbook systems of reference/classics.json, ready to run."""

import functools
import json
import math
import warnings
from pathlib import Path

import contswarm as cs

CASES = {
    case["name"]: case
    for case in json.loads((Path(__file__).parent / "reference/classics.json").read_text())
}
# How far each family was followed for the reference.
MAX_PERIOD = {"ab": 20, "lrz": 10, "tor_sym": 15, "tor_asym": 16, "pen": 15}


def model(name):
    case = CASES[name]
    return cs.Model(case["equations"], case["parameters"], angles=case.get("angles", ()))


def nearest(points, name, value):
    return min(points, key=lambda point: abs(point.parameters[name] - value))


def period(point):
    return point.period if hasattr(point, "period") else 2 * math.pi / point.frequency


def bifurcations(branch):
    return [point for point in branch if point.kind not in (None, "EP", "MX")]


@functools.cache
def branches(name, **options):
    """The branch of equilibria, or None, and the branch of cycles."""
    case, longest = CASES[name], MAX_PERIOD.get(name)
    free, bounds = case["free"], case["bounds"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "From .* cannot be trusted")
        if case["start_kind"] == "cycle_basin":
            start = cs.find_cycle(model(name), case["start"])
            return None, cs.follow(start, free, bounds, max_period=longest, **options)
        rest = cs.follow(cs.find_equilibrium(model(name), case["start"]), free, bounds, **options)
        hopf = nearest(rest.special("HB"), free, case["cycle_from"])
        return rest, cs.switch(hopf, max_period=longest, **options)
