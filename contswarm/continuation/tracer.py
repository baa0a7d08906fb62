"""The one continuation loop: follow a curve in each direction until it ends."""

import contextlib
import itertools
from collections import Counter, deque
from collections.abc import Iterator, Sequence

import numpy as np

from contswarm.continuation.crossing import solve_between
from contswarm.continuation.details import NO_DETAILS, Details
from contswarm.continuation.diagnosis import diagnose, why_short
from contswarm.continuation.kinds import is_bifurcation
from contswarm.continuation.leg import Leg
from contswarm.continuation.naming import echoes
from contswarm.continuation.outcome import StepFailure, StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.progress import Progress
from contswarm.continuation.protocol import LOST, SAME_PLACE, Event, Hit, Node, Wall
from contswarm.continuation.recipe import Recipe
from contswarm.continuation.segment import Segment
from contswarm.continuation.start import Departure
from contswarm.continuation.step_control import FIRST_STEP, StepControl
from contswarm.continuation.stepper import Step, Stepper
from contswarm.continuation.user_events import UserEvents

# A special point found this close to a start that is special already is the start.
_AT_START = 1e-6
# From a singular start, the second step is this many times the first.
_SECOND_STEP = 15.0
# This many steps in a row, each shorter than this, are only following the rounding.
_MOST_CRAWLING, _CRAWL = 100, 1e-5
# A curve that is singular on a bound has reached it, if it gets this close.
_AT_BOUND = 1e-7
# With these verdicts, the end of the step solves only the unfolded equations.
_NO_SOLUTION = (StopReason.DRIFT, StopReason.COMES_APART)
_UNDECIDED = Details(undecided=True)
_BETWEEN = "between"


def trace(
    recipe: Recipe,
    origin: Point,
    departures: Sequence[Departure],
    user_events: UserEvents,
    progress: Progress,
) -> list[Leg]:
    """Follow each departure, a step at a time in turn, so that an interrupted run has both.

    A curve that closes is given as one leg.
    """
    tracers = [_Tracer(recipe, origin, user_events) for _ in departures]
    runs = deque(
        (tracer, tracer.run(node, offset, progress))
        for tracer, (node, offset, _) in zip(tracers, departures, strict=True)
    )
    # A leg that may stop at a label must get there by itself, to count up to it.
    if len(tracers) == 2 and not user_events.has_stops:
        tracers[0].oncoming, tracers[1].oncoming = tracers[1].leg, tracers[0].leg
    try:
        with np.errstate(all="ignore"):
            while runs:
                tracer, run = runs[0]
                if (reason := next(run)) is None:
                    runs.rotate(-1)
                    continue
                tracer.leg.reason = reason
                runs.popleft()
                for other in tracers:
                    other.oncoming = None
                if reason is StopReason.CLOSED:
                    return [tracer.leg if tracer is tracers[0] else tracer.leg.reversed()]
    except (KeyboardInterrupt, SystemError) as error:
        # numba wraps an interruption that arrives while a kernel returns.
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if not isinstance(cause, KeyboardInterrupt):
            raise
        for tracer in tracers:
            if tracer.leg.reason is StopReason.INTERRUPTED:
                tracer.leg.end_at(min(len(tracer.leg.points), len(tracer.leg.distances)) - 1)
                tracer.note_crawl()
    return [tracer.leg for tracer in tracers]


class _Tracer:
    def __init__(self, recipe: Recipe, origin: Point, user_events: UserEvents) -> None:
        self.recipe, self.origin, self.user_events = recipe, origin, user_events
        self.leg = Leg(recipe, origin)
        self.oncoming: Leg | None = None  # the other direction, while it may still be met
        self.control: StepControl | None = None
        self.counts: Counter[str] = Counter()
        self.last_events: list[Event] = []  # those of the step before
        self.sizes = origin._parameter_sizes()
        self.columns = [list(origin.model.parameters).index(name) for name in recipe.parameters]
        self.departure: tuple[int, float] | None = None

    def run(self, node: Node, distance: float, progress: Progress) -> Iterator[StopReason | None]:
        """None after each step, and last the reason to stop.

        `node` is the origin itself or, if the system is singular there, a point `distance` beyond.
        """
        settings, leg = self.recipe.settings, self.leg
        self.user_events(node)
        if distance:
            leg.add(node.system.point(node), distance)
            for name, signal in node.signals.items():
                node.signals[name] = signal.silenced(np.abs(signal.values.real) < signal.noise)
        else:
            self.user_events.ignore_zeros(node)
        largest = settings.max_step * node.system.step_fraction
        self.control = StepControl(_SECOND_STEP * distance or FIRST_STEP, largest)
        stepper = Stepper(node, self.control, self.user_events)
        crawling, crawl = 0, min(_CRAWL, largest / 100)
        for _ in range(settings.max_steps):
            try:
                step = stepper.advance()
                crawling = crawling + 1 if step.span < crawl else 0
                if crawling > _MOST_CRAWLING:
                    raise StepFailure(StopReason.STEP_COLLAPSED)
            except StepFailure as failure:
                self.origin.model.native.raise_pending()
                yield self._why_stuck(stepper, StopReason(failure.cause))
                return
            yield self._take(stepper, step, distance)
            distance += step.span
            progress.tick(leg.points[-1] if leg.points else self.origin)
        self.note_crawl()
        yield StopReason.MAX_STEPS

    def _take(self, stepper: Stepper, step: Step, distance: float) -> StopReason | None:
        """Keep what a step has found. Returns a reason if the leg ends there."""
        verdict = step.right.system.verdict(step.right, self.leg.points, stuck=False)
        if verdict and verdict in _NO_SOLUTION:
            return verdict
        reason = self._record(step, distance) if step.span else None
        if reason is None and step.wall is not None:
            reason = self._finish(stepper, step.wall, distance + step.span)
        if step.right.is_repeated and not (step.left.is_repeated or reason or verdict):
            # No shorter step avoided it, so the halves have merged where no test could place that.
            self.leg.end_at_unclear_fold()
            return StopReason.PERIOD_HALVES
        return reason or verdict

    def note_crawl(self) -> None:
        """If the steps have been short on the whole, say why."""
        leg, control = self.leg, self.control
        if control and leg.points and leg.distances[-1] < len(leg.points) * control.largest / 2:
            leg.finding = why_short(control.reasons)

    def _why_stuck(self, stepper: Stepper, reason: StopReason) -> StopReason:
        node = stepper.node
        for wall in node.system.walls(node):
            is_near = wall.reason is StopReason.BOUND and wall.clearance(node.z) < _AT_BOUND
            if is_near and self._has_approached(node, wall):
                return StopReason.BOUND
        if verdict := node.system.verdict(node, self.leg.points, stuck=True):
            return verdict
        reason, self.leg.finding = diagnose(node, reason, stepper.control.reasons)
        return reason

    def _has_approached(self, node: Node, wall: Wall) -> bool:
        """So near a singular bound the tangent is rounding, and where the leg began tells more."""
        began_away = wall.clearance(node.system.vector(self.origin)) > _AT_BOUND
        return began_away or wall.clearance(node.z + node.tangent) < 0

    def _record(self, step: Step, distance: float) -> StopReason | None:
        """Keep the step's special points and its end, unless the branch stops first."""
        earlier, self.last_events = self.last_events, self._events(step) if step.hits else []
        for event in self.last_events:
            if any(echoes(event, other) for other in earlier):
                continue
            node, position = event.hit.node, distance + event.hit.position
            if self.origin.kind and position < max(_AT_START, self.recipe.settings.tolerance):
                continue
            is_ordinary = event.hit.name == _BETWEEN
            point = self.user_events.rounded(
                node.system.point(node, None if is_ordinary else event)
            )
            if event.stop and self.leg.points:  # a singular end is as stable as its approach
                point = point._with(_stable=self.leg.points[-1]._stable)
            if reason := self._keep(point, position, node) or event.stop:
                return reason
        point = step.right.system.point(step.right)
        return self._keep(point, distance + step.span, step.right, step.is_explained)

    def _events(self, step: Step) -> list[Event]:
        """What the step's hits mean, in order."""
        events = step.left.system.interpret(step.hits)
        events += filter(None, map(self.user_events.event, step.hits))
        # A point where the spectrum is lost is kept, to part the verdicts on its two sides.
        events += [
            Event(hit, None, _UNDECIDED)
            for hit in step.hits
            if hit.name == LOST and hit.node is not step.right
        ]
        events.sort(key=lambda event: event.hit.position)
        if len(events) > 1 and not self.recipe.kind:
            events = sorted([*events, *_between(step, events)], key=lambda e: e.hit.position)
        return events

    def _keep(
        self, point: Point, distance: float, node: Node, is_explained: bool = True
    ) -> StopReason | None:
        """Add a point to the leg. Returns a reason if the leg ends there, or before it."""
        leg = self.leg
        if self._closes(point, distance):
            return StopReason.CLOSED
        leg.add(point, distance, is_explained)
        if node.caveat and not point.kind:
            leg.caveats.setdefault(node.caveat, point)
        if (turn := leg.label_turn()) is None and not point.kind:
            return None
        for index in (turn, len(leg.points) - 1):
            if index is not None and (kind := leg.points[index].kind):
                self.counts[kind] += 1
                if self.user_events.stops(leg.points[index], self.counts):
                    leg.end_at(index)
                    return StopReason.REQUESTED
        if is_bifurcation(point.kind) and (index := leg.first_repeat(self.sizes)) is not None:
            leg.end_at(index - 1)
            return StopReason.REPEATS
        return None

    def _closes(self, point: Point, distance: float) -> bool:
        """Whether the curve meets its start, or its other half, on the way to `point`.

        If so, the leg is completed.
        """
        leg, origin, other = self.leg, self.origin, self.oncoming
        if self.departure is None:
            self.departure = self._course(origin, point)
            return False
        if other and len(other.points) > 1:
            tip, before = other.points[-1], other.points[-2]
            if self._passing(point, tip, self._course(tip, before)):
                leg.join(other, (leg.distances[-1] + distance) / 2)
                return True
        # Coming back to its start, the curve moves the way that it left.
        found = self._passing(point, origin, self.departure)
        if found is None and not point.kind:
            return False
        # On a very short curve, its other end may be as near to the start as that.
        is_other_end = is_bifurcation(origin.kind) and point.kind != origin.kind
        if found is None and len(leg.points) > 3 and not is_other_end:
            found = point if point._coincides(origin, self.sizes) else None
        if found is not None:
            leg.add(found._with(kind="EP", _details=NO_DETAILS), distance)
        return found is not None

    def _course(self, start: Point, end: Point) -> tuple[int, float]:
        """The free parameter that moves most from `start` to `end`, and which way."""
        pairs = zip(self.columns, self.sizes.values(), strict=True)
        moves = [(end._constants.item(i) - start._constants.item(i)) / size for i, size in pairs]
        largest = max(moves, key=abs)
        return moves.index(largest), float((largest > 0) - (largest < 0))

    def _passing(self, point: Point, target: Point, course: tuple[int, float]) -> Point | None:
        """`target`, solved for again, if it lies on the way to `point` on this `course`."""
        (index, sign), last = course, self.leg.points[-1]
        column = self.columns[index]
        level = target._constants.item(column)
        behind = sign * (last._constants.item(column) - level)
        if not behind < 0 < sign * (point._constants.item(column) - level):
            return None
        try:
            found = solve_between(self.recipe, last, point, self.recipe.parameters[index], level)
        except StepFailure:
            return None
        return found if found._coincides(target, self.sizes) else None

    def _finish(self, stepper: Stepper, wall: Wall, distance: float) -> StopReason | None:
        if wall.finish is not None:
            try:
                last = wall.finish(stepper.node, lambda level: stepper.land(wall, level))
            except StepFailure:
                return wall.reason
            if last is None:
                return None
            self.leg.add(last, distance + FIRST_STEP)
        return wall.reason


def _between(step: Step, events: Sequence[Event]) -> Iterator[Event]:
    """An ordinary point between each two bifurcations of a step, to show the stability there."""
    segment = Segment(step.left, step.right)
    hits = [event.hit for event in events if event.stop or is_bifurcation(event.kind)]
    for first, second in itertools.pairwise(hits):
        if second.position - first.position > SAME_PLACE and step.right.stable is not None:
            position = (first.position + second.position) / 2
            with contextlib.suppress(StepFailure):
                node = segment.solve(position, step.left, step.right)
                if node.resolved and node.stable is not None and not node.caveat:
                    yield Event(Hit(_BETWEEN, node, position, first.values[:0]), None)
