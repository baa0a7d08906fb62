"""Rules for naming hits that equilibria and cycles share."""

import math
from collections.abc import Sequence

import numpy as np

from contswarm.arrays import ComplexArray
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import BRANCHING, SAME_PLACE, Event, Hit

# At a fold, the parameter's share of the unit tangent is zero to well within this.
_TURNING = 1e-3
# How many modes are on the axis at each kind of point and, if they are real, at what angle.
_CRITICAL_MODES: dict[str | None, tuple[int, float | None]] = {
    **dict.fromkeys(["LP", "BP", "CP", "SNpo"], (1, 0.0)),
    **dict.fromkeys(["BT", "R1"], (2, 0.0)),
    **dict.fromkeys(["HB", "TR", "GH", "R3", "R4"], (2, None)),
    "PD": (1, math.pi),
    "R2": (2, math.pi),
    "ZH": (3, None),
    "HH": (4, None),
}


def at_branch_point(hit: Hit, hits: Sequence[Hit]) -> bool:
    """Whether `hit` only repeats a branch point that the determinant has found."""
    return any(
        other.name == BRANCHING and abs(other.position - hit.position) < SAME_PLACE
        for other in hits
    )


def real_crossing(hit: Hit, count: int, parameter_index: int) -> Event:
    """`count` real eigenvalues pass zero: a fold if just one does and the branch turns."""
    turns = abs(hit.node.tangent[parameter_index]) < _TURNING
    return Event(hit, "LP" if count == 1 and turns else "BP", multiplicity(count))


def multiplicity(count: int) -> dict[str, int]:
    """The detail that records a multiple crossing."""
    return {"multiplicity": count} if count > 1 else {}


def critical_kind(point: Point) -> str | None:
    """The bifurcation that `point` is, by its own label or by that of its curve."""
    on_curve = point._family.kind if point._family else None
    return next((kind for kind in (point.kind, on_curve) if kind in _CRITICAL_MODES), None)


def critical_margin(point: Point, exponents: ComplexArray) -> float:
    """A growth rate that the critical modes of a special point stay below. Zero at any other.

    They are on the axis only to the accuracy of the point's place, so they are picked out as the
    nearest to where they belong.
    """
    count, angle = _CRITICAL_MODES.get(critical_kind(point), (0, None))
    if not (count and len(exponents)):
        return 0.0
    gaps = 0.0 if angle is None else np.abs(exponents.imag) - angle
    nearest = np.argsort(np.hypot(exponents.real, gaps))[: count * point.multiplicity]
    return 2 * float(np.abs(exponents.real[nearest]).max())
