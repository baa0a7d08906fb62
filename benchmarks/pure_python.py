"""pycont-lite, the pure-Python baseline, on the cycles of the Lorenz equations."""

import warnings

import numpy as np

import contswarm as cs
from benchmarks import problems
from benchmarks.race import timed
from benchmarks.report import milliseconds, table

_START, _END = 24.5, 20.0


def pycont(options):
    """Both find the Hopf point from r=24.5 and follow its cycles down to r=20."""
    import pycont

    model, side = problems.classic_model("lrz"), np.sqrt(8 / 3 * (_START - 1))
    state = np.array([side, side, _START - 1])
    samples = problems.CLASSICS["lrz"]["cycle_samples"]
    [period] = [sample["period"] for sample in samples if sample["value"] == _END]

    def ours():
        rest = cs.find_equilibrium(model, state, parameters={"r": _START})
        branch = cs.switch(cs.follow(rest, "r", (_END, 25), 1)["HB1"])
        return branch[-1].parameters["r"], branch[-1].period

    def theirs():
        settings = {"tolerance": 1e-7, "param_min": _END, "param_max": 25.0}
        settings |= {"hopf_detection": True, "initial_directions": "increase_p"}
        settings |= {"bifurcation_detection": False, "analyze_stability": False}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = pycont.arclengthContinuation(
                _lorenz, state, _START, 1e-6, 4.0, 0.1, 500, settings, verbosity="off"
            )
        [branch] = [branch for branch in result.branches if branch.is_lc]
        return branch.p_path[-1], branch.u_path[-1, -1]

    def rows():
        ours()
        best = None
        for name, work, repeats in (
            ("contswarm", ours, options.repeats),
            ("pycont-lite", theirs, 1),
        ):
            seconds, (end, found) = min(timed(work) for _ in range(repeats))
            assert abs(end - _END) < 1e-4, f"{name} stopped at r={end}"
            best = best or seconds
            yield (
                name,
                milliseconds(seconds),
                f"{seconds / best:.0f}",
                f"{abs(found / period - 1):.0e}",
            )

    table("Against pycont-lite (lrz)", ("Program", "ms", "Ratio", "Error in the period"), rows())


def _lorenz(u, r):
    x, y, z = u
    return np.array([10 * (y - x), r * x - y - x * z, x * y - 8 / 3 * z])
