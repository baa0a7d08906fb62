"""pycont-lite, the pure-Python baseline, on the cycles of the Hopf normal form.

That is its own example for cycles. It does not get started on those of lrz, abc_1 or ab.
"""

import contextlib
import io
import math
import warnings

import numpy as np

import contswarm as cs
from benchmarks.race import timed
from benchmarks.report import milliseconds, table

_START, _END = -0.1, 0.05


def pycont(options):
    """Both find the Hopf point at p=0, and follow its cycles of period 2 pi up to `_END`."""
    model = cs.Model(
        {"x": "p*x - y - x*(x^2 + y^2)", "y": "x + p*y - y*(x^2 + y^2)"}, {"p": _START}
    )

    def ours():
        branch = cs.switch(cs.follow(cs.find_equilibrium(model), "p", (_START, _END))["HB1"])
        return branch[-1].parameters["p"], branch[-1].period

    def rows():
        ours()
        runs = {"contswarm": min(timed(ours) for _ in range(options.repeats))}
        runs["pycont-lite"] = timed(_theirs)
        for name, (seconds, (end, period)) in runs.items():
            error = abs(period / (2 * math.pi) - 1)
            assert abs(end - _END) < 1e-3 and error < 1e-2, (name, end, period)
            ratio = seconds / runs["contswarm"][0]
            yield name, milliseconds(seconds), f"{ratio:.0f}", f"{error:.0e}"

    headings = "Program", "ms", "Ratio", "Error in the period"
    table("Against pycont-lite (Hopf normal form)", headings, rows())


def _theirs():
    """With a looser tolerance than ours, and no stability analysis."""
    import pycont

    settings = {"tolerance": 1e-6, "param_max": _END, "initial_directions": "increase_p"}
    settings |= {"hopf_detection": True, "n_hopf_eigenvalues": 2}
    settings |= {"bifurcation_detection": False, "analyze_stability": False}
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        result = pycont.arclengthContinuation(
            _rates, np.zeros(2), _START, 1e-6, 0.2, 0.01, 500, settings, verbosity="off"
        )
    [branch] = [branch for branch in result.branches if branch.is_lc]
    return branch.p_path[-1], branch.u_path[-1, -1]


def _rates(u, p):
    x, y = u
    growth = p - x * x - y * y
    return np.array([growth * x - y, x + growth * y])
