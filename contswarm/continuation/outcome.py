"""Why a branch ended."""

from enum import StrEnum


class StopReason(StrEnum):
    """Why a branch ended. Members compare equal to their text, such as `"bound"`."""

    BOUND = "bound"
    MAX_PERIOD = "max_period"
    REQUESTED = "requested"
    CLOSED = "closed"
    HOPF = "hopf"
    PERIOD_HALVES = "period_halves"
    PERIOD_DIVERGES = "period_diverges"
    CURVE_ENDS = "curve_ends"
    DEGENERATE = "degenerate"
    UNBOUNDED = "unbounded"
    STATE_VANISHES = "state_vanishes"
    DRIFT = "drift"
    MAX_STEPS = "max_steps"
    MESH_LIMIT = "mesh_limit"
    NOT_FINITE = "not_finite"
    STEP_COLLAPSED = "step_collapsed"
    INTERRUPTED = "interrupted"

    @property
    def message(self) -> str:
        """What happened and, if the branch was cut short, what to try."""
        return _COMPLETE.get(self) or _CUT_SHORT[self]

    @property
    def complete(self) -> bool:
        """Whether the branch was followed as far as it goes, or as far as was asked."""
        return self in _COMPLETE


_COMPLETE = {
    StopReason.BOUND: "it reached a bound.",
    StopReason.MAX_PERIOD: "the period reached max_period.",
    StopReason.REQUESTED: "it reached a point named in stop_at.",
    StopReason.CLOSED: "it is a closed curve, and came back to its start.",
    StopReason.HOPF: "the cycle shrank into a Hopf point.",
    StopReason.PERIOD_HALVES: "the cycle merged with one of half its period.",
    StopReason.PERIOD_DIVERGES: "the period diverges, as it does at a homoclinic orbit.",
    StopReason.CURVE_ENDS: "the critical pair became real, where this kind of curve ends.",
    StopReason.DEGENERATE: (
        "the mean field reached a point that a symmetry leaves fixed, where the cycle is no "
        "longer isolated."
    ),
}

_CUT_SHORT = {
    StopReason.UNBOUNDED: "the solution runs off to infinity. Narrow the bounds, or set limits.",
    StopReason.STATE_VANISHES: (
        "a state sinks so near zero along the cycle that rounding swamps it. Write the model in "
        "that state's logarithm."
    ),
    StopReason.DRIFT: (
        "the mean field starts to drift, so no stationary state exists beyond here. The "
        "parameter probably breaks a symmetry that the start has."
    ),
    StopReason.MAX_STEPS: "it used max_steps. Raise that, or follow on from the last point.",
    StopReason.MESH_LIMIT: (
        "the cycle needs more than max_intervals. Raise that or the tolerance, and check that "
        "the model is smooth."
    ),
    StopReason.NOT_FINITE: (
        "the model returns NaN or infinity just beyond here. Check its domain, and narrow the "
        "bounds."
    ),
    StopReason.STEP_COLLAPSED: (
        "no step converges, however small. Check for a jump or kink in the model, and for a "
        "conservation law or continuous symmetry, which makes the problem singular."
    ),
    StopReason.INTERRUPTED: "it was interrupted. Follow on from the last point to go further.",
}


class StepFailure(Exception):
    """One attempt at a step failed. The loop catches this; users never see it."""

    def __init__(self, reason: StopReason = StopReason.STEP_COLLAPSED) -> None:
        super().__init__(reason)
        self.reason = reason
