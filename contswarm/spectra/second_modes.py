"""The labels on a curve of cycles or periodic points, where a second mode becomes neutral."""

import cmath
import math
from collections.abc import Callable, Sequence

from contswarm.continuation.naming import at_branch_point, real_crossing
from contswarm.continuation.protocol import BRANCHING, Event, Hit, Node, scalar_signal
from contswarm.spectra.multipliers import (
    UNTRUSTED,
    Multipliers,
    count_at_one,
    doubling_and_torus_events,
)

_OTHERS = "other multipliers"
# By the kind of the curve, and then by what the second mode alone would be. Any other keeps that.
_LABELS: dict[str, dict[str, str | None]] = {
    "LP": {"LP": "R1", "PD": "LPPD", "TR": "LPTR"},
    "PD": {"LP": "LPPD", "PD": "R2", "TR": "PDTR"},
    "TR": {"LP": "LPTR", "PD": "PDTR", "TR": "TRTR"},
    "BP": {"LP": "R1"},
    "SNpo": {"LP": "R1", "PD": None, "TR": None},
}
_DEGENERATE = {"PD": "GPD", "TR": "CH"}
# A coefficient that has been within its error at this many nodes in a row is not just passing zero.
DOUBTED = 3
# One has vanished at this fraction of its change over the step.
_VANISHED = 1e-2
# Its imaginary part has a pole at R3, which swamps the real part within this angle.
_AT_R3 = 1e-3
# A symmetry may take a pole away. The test then vanishes with the factor for it, to within this.
_AT_POLE = 1e-6


def critical_angle(kind: str | None, turn: float) -> float | None:
    """Of the multiplier that is critical all along a curve of this `kind`, if one is.

    On a torus curve that is the `turn` in a period.
    """
    return turn if kind == "TR" else math.pi if kind == "PD" else 0.0 if kind in _LABELS else None


def watch_second_modes(node: Node, angle: float | None, multipliers: Multipliers) -> None:
    """Add the signal of the multipliers besides that at the critical `angle`, if it is trusted."""
    if not multipliers.decisive:
        node.caveat = UNTRUSTED
    elif len((signal := multipliers.besides(angle)).values):
        node.signals[_OTHERS] = signal


def watch_criticality(
    node: Node,
    kind: str | None,
    angle: float | None,
    cubic: Callable[[], tuple[float, float] | None],
    doubts: int,
) -> int:
    """Add the test for a doubling or torus point that changes from super- to subcritical.

    The `cubic` coefficient is within its error beside a zero, and also wherever it means nothing.
    `doubts` counts the nodes in a row at which it has been. Returns the count for the next node.
    """
    if kind not in _DEGENERATE or abs((angle or 0.0) - math.tau / 3) < _AT_R3:
        return doubts
    if (found := cubic()) is None or not math.isfinite(found[0]):
        return doubts
    value, error = found
    if abs(value) > error or doubts < DOUBTED:
        node.signals[_DEGENERATE[kind]] = scalar_signal(value * math.prod(_poles(node, kind)))
    return 0 if abs(value) > error else doubts + 1


def _poles(node: Node, kind: str | None) -> list[float]:
    """Factors that vanish at the cubic coefficient's poles, which would hide a zero nearby."""
    factors = []
    for log in node.signals[_OTHERS].values.tolist() if _OTHERS in node.signals else ():
        value = cmath.exp(log)
        for resonant in (1.0, -1.0) if kind == "PD" else (1.0,):
            factor = (resonant - value) / (1 + abs(value))
            # A conjugate pair's two factors have a positive product.
            factors.append(abs(factor) if 0 < log.imag < math.pi else factor.real)
    return factors


def is_confirmed(hit: Hit) -> bool:
    """False for a zero of the test for `GPD` or `CH` that the normal form does not have.

    Nor does it have one if it is within its error at both ends of the step.
    """
    if hit.name not in _DEGENERATE.values():
        return True
    point = hit.node.system.point(hit.node)
    poles, found = [*map(abs, _poles(hit.node, point._curve_kind))], point._cubic_coefficient()
    if found is None or min(poles, default=1.0) < _AT_POLE:
        return False
    (value, error), change = found, hit.approach[1] / math.prod(poles)
    return error < change and abs(value) <= error + _VANISHED * change


def second_mode_events(
    hits: Sequence[Hit], kind: str | None, loses_rank: Callable[[Node], bool] | None = None
) -> list[Event]:
    """On a curve of this `kind`. A multiplier that passes 1 is a fold unless the rank is lost."""
    labels = _LABELS.get(kind or "", {})
    events = [Event(hit, "BP") for hit in hits if hit.name == BRANCHING and not labels]
    for hit in (hit for hit in hits if hit.name == _OTHERS):
        for event in doubling_and_torus_events(hit, hit.node.system.point(hit.node)._period):
            if event.kind not in labels:
                events.append(event)
            elif label := labels[event.kind]:
                events.append(Event(hit, label))
        if not (count := count_at_one(hit)):
            continue
        if kind in ("PD", "TR") and loses_rank and loses_rank(hit.node):
            events.append(Event(hit, "BP"))
        elif labels:
            events.append(Event(hit, labels["LP"]))
        elif not at_branch_point(hit, hits):
            events.append(Event(hit, "LP") if count == 1 else real_crossing(hit, count))
    return events
