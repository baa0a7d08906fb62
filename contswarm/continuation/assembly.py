"""Running the loop in each direction, and joining the results into a `Branch`."""

from collections.abc import Sequence

from contswarm.continuation.branch import Branch, numbered
from contswarm.continuation.leg import Leg
from contswarm.continuation.outcome import StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.progress import Progress
from contswarm.continuation.recipe import Recipe
from contswarm.continuation.start import Departure
from contswarm.continuation.tracer import trace
from contswarm.continuation.user_events import UserEvents
from contswarm.errors import warn

_FAILURES = (StopReason.MESH_LIMIT, StopReason.NOT_FINITE, StopReason.STEP_COLLAPSED)
# A special point this close to the start is the start, to the accuracy of either.
_IS_START = 1e-9


def build_branch(
    recipe: Recipe,
    origin: Point,
    departures: Sequence[Departure],
    user_events: UserEvents,
    show_progress: bool | None,
) -> Branch:
    """Follow one departure, or two opposite ones, and warn of whatever fell short."""
    progress = Progress(f"Following {', '.join(recipe.parameters)}", show_progress)
    try:
        legs = trace(recipe, origin, departures, user_events, progress)
    finally:
        progress.close()
    notes = [
        f"From {_where(recipe, point)}, {caveat}."
        for leg in legs
        for caveat, point in leg.caveats.items()
    ]
    notes, findings = list(dict.fromkeys(notes)), []  # both legs may say one thing of the origin
    for leg in legs:
        if not leg.reason.complete:
            where = _where(recipe, leg.points[-1] if leg.points else origin)
            message = f"The branch stopped at {where} ({leg.reason}): {leg.reason.message}"
            warn(f"{message} {leg.finding}" if leg.finding else message)
            findings += [f"The branch stopped at {where}. {leg.finding}"] if leg.finding else []
    for note in notes:
        warn(note)
    return _joined(recipe, origin, legs, (*notes, *findings))


def _joined(recipe: Recipe, origin: Point, legs: list[Leg], notes: tuple[str, ...]) -> Branch:
    # A direction that goes nowhere comes first, so that the branch begins at its start.
    if len(legs) == 2 and not legs[1].points:
        legs.reverse()
    backward, forward = legs if len(legs) == 2 else (Leg(recipe, origin), *legs)
    if backward.points and origin.kind is None:
        for leg in legs:
            if len(leg.points) > 1 and leg.points[0].kind and leg.distances[0] < _IS_START:
                origin, _ = leg.points.pop(0), leg.distances.pop(0)
    points = [*backward.points[::-1], origin, *forward.points]
    distances = [*(-d for d in backward.distances[::-1]), 0.0, *forward.distances]
    for index, leg in ((-1, forward), (0, backward)):
        if points[index].kind is None:
            kind = "MX" if leg.reason in _FAILURES else "EP"
            points[index] = points[index]._with(kind=kind)
    reasons = tuple(leg.reason for leg in legs)
    return Branch(numbered(points, distances), tuple(distances), recipe, reasons, notes)


def _where(recipe: Recipe, point: Point) -> str:
    return ", ".join(f"{name}={point._value(name):.8g}" for name in recipe.parameters)
