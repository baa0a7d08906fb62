"""All that the arclength loop knows of a defining system.

A system has one equation fewer than it has unknowns `z`, and so defines a curve. It scales its
unknowns to be of order one, so every length and tolerance in this package is a pure number.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from contswarm.arrays import ComplexArray, FloatArray, Signs
from contswarm.continuation.details import NO_DETAILS, Details
from contswarm.continuation.outcome import StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.recipe import Recipe
from contswarm.numerics.matching import count_modes, folded
from contswarm.numerics.vectors import inner, normalise

# The name of the event at which the linearisation itself turns singular: a branch point.
BRANCHING = "branching"
# The name of the test that vanishes where a branch turns: its parameter's share of the tangent.
TURNING = "turning"
# The name of a hit that is no zero: a signal that both ends of the step have is lost there.
LOST = "lost"
# The imaginary part below which a crossing value counts as real. Rounding splits a double real
# value into a pair about this far apart. Spectra are scaled to make it meaningful.
REAL = 1e-6
# Two tests for one special point agree on its place along the curve to well within this.
SAME_PLACE = 2e-4
_NEGATIVE, _POSITIVE = np.array([-1], np.int8), np.array([1], np.int8)
_COMPLEX: np.dtype[np.complex128] = np.dtype(np.complex128)


class Linearization(Protocol):
    """The factorised Jacobian, completed by one more row."""

    @property
    def sign(self) -> float:
        """Of the determinant. Remeshing and rescaling leave it alone."""

    def solve(self, right_side: FloatArray) -> FloatArray: ...


@dataclass(slots=True)
class Signal:
    """Numbers whose real parts change sign at an event: a spectrum, or one test function."""

    values: ComplexArray
    signs: Signs  # of the real parts; 0 for one that has no side, and so cannot cross
    noise: float  # real parts below this carry no sign
    most_move: float = math.inf  # how far a value near the imaginary axis may move in one step
    smooth: bool = True  # False if it may also change sign by a jump or a pole
    logarithms: bool = False  # True for the logarithms of multipliers
    modes: bool = False  # True for a whole spectrum, whose unstable modes are counted
    # True if a hit is named from this signal, `z` and the tangent alone, without the findings.
    plain: bool = False

    @property
    def is_spectrum(self) -> bool:
        """Whether it holds the growth rates of modes, all or some, and is not one test function."""
        return self.modes or len(self.values) > 1

    def touches(self, noise: float) -> bool:
        """Whether any value is within `noise` of the axis."""
        fewest, most, _ = count_modes(self.values, self.signs, noise, REAL, True)
        return most > fewest

    def silenced(self, which: Any, signs: Signs | None = None) -> "Signal":
        """With the values that `which` indexes put on the axis, and on neither side of it.

        If new `signs` are given, those stand.
        """
        values = self.values.copy()
        values.real[which] = 0.0
        if signs is None:
            signs = self.signs.copy()
            signs[which] = 0
        traits = self.most_move, self.smooth, self.logarithms, self.modes, self.plain
        return Signal(values, signs, self.noise, *traits)


def spectrum_signal(spectrum: NDArray[np.inexact[Any]], noise: float, **traits: Any) -> Signal:
    """A signal from a spectrum. Conjugates become twins, so that a pair can turn real."""
    return Signal(
        *folded(spectrum.astype(complex, copy=False), -math.inf, math.inf), noise, **traits
    )


def scalar_signal(
    value: float, noise: float = 0.0, smooth: bool = False, plain: bool = False
) -> Signal:
    """A signal from one test function."""
    values = np.empty(1, _COMPLEX)
    values[0] = value
    signs = _NEGATIVE if value < 0 else _POSITIVE
    return Signal(values, signs, noise, math.inf, smooth, False, False, plain)


class Spectrum(Protocol):
    """The growth rates of a solution's perturbations.

    A rate counts as positive if it exceeds both its own noise and the `margin`.
    """

    def signal(self) -> Signal: ...

    def unstable(self, margin: float = 0.0) -> int:
        """How many modes grow."""

    def verdict(self, margin: float = 0.0) -> bool | None:
        """Whether none does; None if the rates are not known well enough to say."""


@dataclass(slots=True)
class Node:
    """A solution as the loop holds it."""

    system: "System"  # anchored here, ready for the next step
    z: FloatArray
    tangent: FloatArray  # of unit length
    signals: dict[str, Signal]
    linearization: Linearization | None = None
    branches: bool = False  # whether a change of the determinant's sign here is a branch point
    stable: bool | None = None
    is_repeated: bool = False  # True if it is a simpler solution, gone round twice
    resolved: bool = True  # False if the discretisation must be refined before this is kept
    caveat: str | None = None  # why some events cannot be detected here
    findings: Any = None  # the system's own, for `point` and `adapted`
    # The longest steps to here and from here that cannot hide a pair of branch points, for a
    # system that has no spectrum to count them by.
    room_behind: float = math.inf
    room_ahead: float = math.inf

    def observe(self, name: str, spectrum: Spectrum, margin: float = 0.0) -> None:
        """Watch a branch's spectrum for crossings, and take its verdict."""
        signal = self.signals[name] = spectrum.signal()
        signal.plain, self.stable = True, spectrum.verdict(margin)


class Hit(NamedTuple):
    """A located zero of a signal, or the place where one is `LOST`."""

    name: str
    node: Node
    position: float  # along the step
    values: ComplexArray  # all that are on the imaginary axis here
    approach: tuple[float, float] = (0.0, 0.0)  # the lesser of the step's two heights; their sum


class Event(NamedTuple):
    """What a hit means."""

    hit: Hit
    kind: str | None
    details: Details = NO_DETAILS
    stop: StopReason | None = None


class Wall(NamedTuple):
    """A hyperplane `normal . z = level` at which a branch ends. A step lands on it exactly.

    If the system is singular at the true end, the wall stands a little short of it, and
    `finish` supplies the last point. It is given the node on the wall and a function that
    solves on the parallel plane at another level. By returning None, it lets the branch go on.
    """

    normal: int | FloatArray  # an index stands for that unknown's axis
    level: float
    side: float  # +1 if the branch lies above the level, -1 if below
    reason: StopReason
    finish: Callable[[Node, Callable[[float], Node]], Point | None] | None = None

    def clearance(self, z: FloatArray) -> float:
        """Positive on the branch's side."""
        height = z.item(self.normal) if isinstance(self.normal, int) else self.normal.dot(z)
        return self.side * (height - self.level)

    def row(self, size: int) -> FloatArray:
        """The normal as a vector."""
        if not isinstance(self.normal, int):
            return self.normal
        row = np.zeros(size)
        row[self.normal] = 1.0
        return row


class Convert(Protocol):
    """Carries a solution to another mesh or scaling, or a direction that starts `at` one."""

    def __call__(self, vector: FloatArray, at: FloatArray | None = None) -> FloatArray: ...


class System(Protocol):
    """The equations of a curve, on one discretisation and with one scaling.

    One whose residual and linearisation are kernels may also offer `newton`: see `SmallSystem`.
    """

    weights: FloatArray  # the squared length of v is sum(weights * v**2)
    step_fraction: float  # of `max_step` that is this system's largest step
    has_cusps: bool  # on a curve of folds
    # Whether many `z` stand for one solution. The linearisation then gives the least change.
    has_slack: bool

    @property
    def parameter_place(self) -> slice:
        """Where the free parameters are among the unknowns."""

    def units(self) -> FloatArray:
        """What each unknown is divided by."""

    def residual(self, z: FloatArray) -> FloatArray:
        """The equations' values, and a zero for the added row."""

    def linearize(self, z: FloatArray, row: FloatArray | None) -> Linearization:
        """Factorise at the `z` whose residual was last taken, with `row` added."""

    def anchored(self, z: FloatArray) -> Self:
        """The system whose reference quantities, such as the phase, are taken at `z`."""

    def node(
        self,
        z: FloatArray,
        heading: FloatArray,
        *,
        signals: bool = True,
        exact: bool = False,
        inside: bool = False,
    ) -> Node:
        """Examine the solution `z`, with its signals unless `signals` is False.

        The tangent is the one on `heading`'s side; if `exact`, it is `heading` itself. No step
        begins or ends at a node that is `inside` one, so it needs no room.
        """

    def adapted(self, node: Node) -> tuple[Self, Convert] | None:
        """A better mesh or scaling for `node`, and the map of vectors to it; None if not due."""

    def walls(self, node: Node) -> Sequence[Wall]:
        """Where a step from `node` may end the branch."""

    def verdict(self, node: Node, trail: Sequence[Point], stuck: bool) -> StopReason | None:
        """A reason to end at `node` that is not a wall.

        `trail` holds the points that led there, and `stuck` says that no step succeeds.
        """

    def interpret(self, hits: Sequence[Hit]) -> list[Event]:
        """Name the hits of one step, leaving out those that are no special point."""

    def point(self, node: Node, event: Event | None = None) -> Point:
        """The result that users see."""

    def vector(self, point: Point) -> FloatArray:
        """The unknowns of a neighbouring point of the same curve."""

    def are_aligned(self, first: Point, second: Point) -> bool:
        """Whether two neighbours have nearby `vector`s. If not, only steps lead between them."""

    def landmarks(self, point: Point) -> FloatArray:
        """Scaled numbers that tell a point from its neighbours, aligned or not."""

    def heading(self, point: Point) -> FloatArray:
        """The scaled direction of the branch that a branch point was found on."""


def system_at(recipe: Recipe, point: Point) -> System:
    """A branch's defining system, anchored at `point`."""
    return recipe.system(recipe, point)


def length(system: System, vector: FloatArray) -> float:
    """A vector's length in the system's norm."""
    return math.sqrt(inner(system.weights, vector, vector))


def unit_tangent(system: System, linearization: Linearization) -> FloatArray:
    """The curve's direction, on the positive side of the linearisation's added row."""
    last = np.zeros(len(system.weights))
    last[-1] = 1.0
    tangent = linearization.solve(last)
    normalise(system.weights, tangent)
    return tangent
