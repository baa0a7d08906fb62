"""Running the loop in each direction, and joining the results into a `Branch`."""

import dataclasses
from collections.abc import Sequence

from contswarm.continuation.branch import Branch, numbered
from contswarm.continuation.outcome import StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.progress import Progress
from contswarm.continuation.protocol import Family
from contswarm.continuation.start import Departure
from contswarm.continuation.tracer import Leg, trace
from contswarm.continuation.watch import Watch
from contswarm.errors import warn

_FAILURES = (StopReason.MESH_LIMIT, StopReason.NOT_FINITE, StopReason.STEP_COLLAPSED)
_FINAL = (StopReason.CLOSED, StopReason.INTERRUPTED)


def build_branch(
    family: Family,
    origin: Point,
    departures: Sequence[Departure],
    watch: Watch,
    show_progress: bool | None,
) -> Branch:
    """Follow one departure, or two opposite ones, and warn of whatever fell short."""
    legs: list[Leg] = []
    progress = Progress(f"Following {', '.join(family.parameters)}", show_progress)
    try:
        for node, offset in departures:
            legs.append(trace(family, origin, node, watch, progress, offset))
            if legs[-1].reason in _FINAL:
                break
    finally:
        progress.close()
    notes = [
        f"From {_where(family, point)}, {caveat}."
        for leg in legs
        for caveat, point in leg.caveats.items()
    ]
    for leg in legs:
        if not leg.reason.complete:
            where = _where(family, leg.points[-1] if leg.points else origin)
            message = f"The branch stopped at {where} ({leg.reason}): {leg.reason.message}"
            warn(message)
    for note in notes:
        warn(note)
    return _joined(family, origin, legs, tuple(notes))


def _joined(family: Family, origin: Point, legs: list[Leg], notes: tuple[str, ...]) -> Branch:
    # A direction that goes nowhere comes first, so that the branch begins at its start.
    if len(legs) == 2 and not legs[1].points:
        legs.reverse()
    backward, forward = (Leg(reason=StopReason.BOUND), *legs)[-2:]
    points = [*backward.points[::-1], origin, *forward.points]
    distances = [*(-d for d in backward.distances[::-1]), 0.0, *forward.distances]
    for index, leg in ((-1, forward), (0, backward)):
        if points[index].kind is None:
            kind = "MX" if leg.reason in _FAILURES else "EP"
            points[index] = dataclasses.replace(points[index], kind=kind)
    reasons = tuple(leg.reason for leg in legs)
    return Branch(numbered(points, distances), tuple(distances), family, reasons, notes)


def _where(family: Family, point: Point) -> str:
    return ", ".join(f"{name}={point._value(name):.8g}" for name in family.parameters)
