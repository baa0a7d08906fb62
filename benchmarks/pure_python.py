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

# pycont-lite runs for a number of steps, because landing on a bound takes it minutes.
_START, _STEPS = -0.1, 24


def pycont(options):
    """Both find the Hopf point at p=0, and follow its cycles of period 2 pi equally far."""
    model = cs.Model(
        {"x": "p*x - y - x*(x^2 + y^2)", "y": "x + p*y - y*(x^2 + y^2)"}, {"p": _START}
    )

    def rows():
        their_seconds, (end, their_period) = timed(_theirs)

        def ours():
            rest = cs.follow(cs.find_equilibrium(model), "p", (_START, end))
            return cs.switch(rest["HB1"]).at(p=end)[0].period

        ours()
        runs = {"contswarm": min(timed(ours) for _ in range(options.repeats))}
        runs["pycont-lite"] = their_seconds, their_period
        for name, (seconds, period) in runs.items():
            error = abs(period / (2 * math.pi) - 1)
            assert error < 1e-2, (name, period)
            ratio = seconds / runs["contswarm"][0]
            yield f"{name}, to p={end:.3g}", milliseconds(seconds), f"{ratio:.0f}", f"{error:.0e}"

    headings = "Program", "ms", "Ratio", "Error in the period"
    table("Against pycont-lite (Hopf normal form)", headings, rows())


def _theirs():
    """With a looser tolerance than ours, and no stability analysis."""
    import pycont

    settings = {"tolerance": 1e-6, "initial_directions": "increase_p"}
    settings |= {"hopf_detection": True, "n_hopf_eigenvalues": 2}
    settings |= {"bifurcation_detection": False, "analyze_stability": False}
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        result = pycont.arclengthContinuation(
            _rates, np.zeros(2), _START, 1e-6, 0.1, 0.01, _STEPS, settings, verbosity="off"
        )
    [branch] = [branch for branch in result.branches if branch.is_lc]
    return branch.p_path[-1], branch.u_path[-1, -1]


def _rates(u, p):
    x, y = u
    growth = p - x * x - y * y
    return np.array([growth * x - y, x + growth * y])
