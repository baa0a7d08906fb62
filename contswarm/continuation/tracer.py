"""The one continuation loop: follow a curve in one direction until it ends."""

import dataclasses
from collections import Counter

import numpy as np

from contswarm.continuation.crossing import solve_between
from contswarm.continuation.outcome import StepFailure, StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.progress import Progress
from contswarm.continuation.protocol import Family, Node, Wall
from contswarm.continuation.stepper import FIRST_STEP, Step, Stepper
from contswarm.continuation.watch import Watch

# A special point found this close to a start that is special already is the start.
_AT_START = 1e-6
# This many steps in a row, each shorter than this, are only following the rounding.
_MOST_CRAWLING, _CRAWL = 100, 1e-5
# A curve that is singular on a bound has reached it, if it gets this close.
_AT_BOUND = 1e-7


@dataclasses.dataclass
class Leg:
    """One direction's points, outward from the start, which is not among them."""

    points: list[Point] = dataclasses.field(default_factory=list)
    distances: list[float] = dataclasses.field(default_factory=list)
    reason: StopReason = StopReason.MAX_STEPS
    caveats: dict[str, Point] = dataclasses.field(default_factory=dict)  # with where each began


def trace(
    family: Family, origin: Point, node: Node, watch: Watch, progress: Progress, offset: float = 0.0
) -> Leg:
    """Follow the curve along `node`'s tangent.

    `node` is `origin` itself or, if the system is singular there, a point `offset` beyond it.
    """
    tracer = _Tracer(family, origin, watch)
    try:
        with np.errstate(all="ignore"):
            tracer.leg.reason = tracer.run(node, offset, progress)
    except (KeyboardInterrupt, SystemError) as error:
        # numba wraps an interruption that arrives while a kernel returns.
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if not isinstance(cause, KeyboardInterrupt):
            raise
        tracer.leg.reason = StopReason.INTERRUPTED
        del tracer.leg.distances[len(tracer.leg.points) :]
    return tracer.leg


def _why_stuck(node: Node) -> StopReason | None:
    for wall in node.system.walls(node):
        is_near = wall.reason is StopReason.BOUND and wall.clearance(node.z) < _AT_BOUND
        if is_near and wall.clearance(node.z + node.tangent) < 0:
            return StopReason.BOUND
    return node.system.verdict(node, stuck=True)


class _Tracer:
    def __init__(self, family: Family, origin: Point, watch: Watch) -> None:
        self.family, self.origin, self.watch = family, origin, watch
        self.leg = Leg()
        self.counts: Counter[str] = Counter()
        self.sizes = {name: family.size(name, origin._value(name)) for name in family.parameters}
        self.columns = [list(origin.model.parameters).index(name) for name in family.parameters]
        self.departure: tuple[int, float] | None = None

    def run(self, node: Node, distance: float, progress: Progress) -> StopReason:
        settings = self.family.settings
        self.watch(node)
        if distance:
            self._keep(node.system.point(node), distance)
            for values, noise, *_ in node.signals.values():
                values.real[np.abs(values.real) <= noise] = 0.0
        else:
            self.watch.ignore_zeros(node)
        largest = settings.max_step * node.system.step_fraction
        stepper = Stepper(node, 15 * distance or FIRST_STEP, largest, self.watch)
        crawling = 0
        for _ in range(settings.max_steps):
            try:
                step = stepper.advance()
                crawling = crawling + 1 if step.span < min(_CRAWL, largest / 100) else 0
                if crawling > _MOST_CRAWLING:
                    raise StepFailure
            except StepFailure as failure:
                self.origin.model.native.raise_pending()
                return _why_stuck(stepper.node) or failure.reason
            verdict = step.right.system.verdict(step.right, stuck=False)
            if verdict is StopReason.DRIFT:
                return verdict
            reason = self._record(step, distance) if step.span else None
            distance += step.span
            caveat = stepper.caveat or step.right.caveat
            if caveat and self.leg.points:
                self.leg.caveats.setdefault(caveat, self.leg.points[-1])
            if reason is None and step.wall is not None:
                reason = self._finish(stepper, step.wall, distance)
            if reason := reason or verdict:
                return reason
            progress.tick(self.leg.points[-1])
        return StopReason.MAX_STEPS

    def _record(self, step: Step, distance: float) -> StopReason | None:
        """Keep the step's special points and its end, unless the branch stops first."""
        events = step.left.system.interpret(step.hits) if step.hits else []
        events += filter(None, map(self.watch.event, step.hits))
        for event in sorted(events, key=lambda event: event.hit.position):
            node = event.hit.node
            if self.origin.kind and distance + event.hit.position < _AT_START:
                continue
            point = self.watch.rounded(node.system.point(node, event))
            if self._closes(point, distance + event.hit.position):
                return StopReason.CLOSED
            self._keep(point, distance + event.hit.position)
            self.counts[event.kind] += 1
            if event.stop:
                return event.stop
            if self.watch.stops(point, self.counts):
                return StopReason.REQUESTED
        point = step.right.system.point(step.right)
        if self._closes(point, distance + step.span):
            return StopReason.CLOSED
        self._keep(point, distance + step.span)
        return None

    def _keep(self, point: Point, distance: float) -> None:
        self.leg.distances.append(distance)
        self.leg.points.append(point)

    def _closes(self, point: Point, distance: float) -> bool:
        """Whether the curve passes its start on the way to `point`. If so, it is ended there."""
        origin = self.origin
        if self.departure is None:
            # The parameter that moved most, and which way. Coming back, it moves that way again.
            moves = (point._constants - origin._constants)[self.columns]
            moves /= list(self.sizes.values())
            index = int(np.abs(moves).argmax())
            self.departure = index, float(np.sign(moves[index]))
            return False
        index, sign = self.departure
        column, last = self.columns[index], self.leg.points[-1]
        level = origin._constants[column]
        candidate = point if point.kind and len(self.leg.points) > 3 else None
        if sign * (last._constants[column] - level) < 0 < sign * (point._constants[column] - level):
            name = self.family.parameters[index]
            try:
                candidate = solve_between(self.family, last, point, name, level)
            except StepFailure:
                return False
        if candidate is None or not candidate._coincides(origin, self.sizes):
            return False
        self._keep(dataclasses.replace(candidate, kind="EP", _details={}), distance)
        return True

    def _finish(self, stepper: Stepper, wall: Wall, distance: float) -> StopReason | None:
        if wall.finish is not None:
            try:
                last = wall.finish(stepper.node, lambda level: stepper.land(wall, level))
            except StepFailure:
                return wall.reason
            if last is None:
                return None
            self._keep(last, distance + FIRST_STEP)
        return wall.reason
