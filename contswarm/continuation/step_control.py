"""How long the next step is, and why it is not longer."""

import math
from collections import deque

from contswarm.arrays import FloatArray
from contswarm.continuation.outcome import Rejection, StepFailure
from contswarm.continuation.protocol import Node
from contswarm.numerics.vectors import arc_shape

FIRST_STEP = 0.05
GROWTH = 4.0
# Below this, a step that converges is kept whatever it looks like, so that kinks can be passed.
UNQUESTIONED = 1e-7
# Below this, a spectrum's slopes and bends are mostly its rounding, and are not judged.
TOO_SHORT_FOR_SLOPES = 1e-5
# Below this, the same is true of a chord's direction, and of which side of a root a node is on.
TOO_SHORT_FOR_SHAPE = 1e-4
# A failure that persists to this step is the curve's fault, and not the step's.
_SMALLEST = 1e-9
# Not a half, or the step after the shortened one would end where the rejected one did.
_RETREAT = 0.56
# The aims for the predictor's miss, relative to the step, and for the tangent's turn in
# radians. A step that exceeds either by _EXCESS may have changed branch, and is taken again.
_MISS, _TURN, _EXCESS = 0.12, 0.4, 2.0
# The chord of an arc bisects its tangents. One that is off by this cosine has changed branch.
_STRAIGHT = math.cos(0.15)
# The aim for the turn of a curve of folds in the plane of its parameters, where a reversal is a
# cusp and must not be confused with a bend. Slower than the second, its direction is rounding.
_SWERVE, _STANDSTILL = 0.35, 1e-6
# The aim for a spectrum's move, as a fraction of what is allowed, and the most that is accepted.
_STRAIN, _MOST_STRAIN = 0.7, 1.5
_REASONS_KEPT = 40
_BENDS = Rejection.BENDS


class StepControl:
    """Judges each attempt by its load, which is 1 if it was as hard as intended.

    `reasons` says why the latest steps were rejected, or could not be longer.
    """

    def __init__(self, size: float, largest: float) -> None:
        self.size, self.largest = min(size, largest), largest
        self.reasons: deque[Rejection] = deque(maxlen=_REASONS_KEPT)
        self._growth, self._load, self._limit = GROWTH, 0.0, Rejection.BENDS
        self._was_shortened = False

    @property
    def has_collapsed(self) -> bool:
        return self.size < _SMALLEST

    def doubt(self, reason: Rejection, below: float = UNQUESTIONED) -> None:
        """Reject the step, unless its size is `below` mattering."""
        if self.size > below:
            raise StepFailure(reason)

    def judge_shape(self, left: Node, right: Node, miss: float, is_cubic: bool) -> float:
        """Reject a step that may have changed branch, and return its length.

        This begins an attempt's judgement. `miss` is that of a predictor, which `is_cubic` or not.
        """
        system = left.system
        span, ahead, onward, turn = arc_shape(
            system.weights, left.z, left.tangent, right.z, right.tangent
        )
        # An extrapolated cubic can double back, and the curve would then be retraced.
        if not ahead > 0:
            raise StepFailure(_BENDS)
        if not ahead + onward > 2 * span * math.cos(turn / 2) * _STRAIGHT:
            self.doubt(_BENDS, TOO_SHORT_FOR_SHAPE)
        missed, turned = miss / (_MISS * self.size), turn / _TURN
        if system.has_cusps and self.size > TOO_SHORT_FOR_SHAPE:
            place = system.parameter_place
            turned = max(turned, _swerve(left.tangent[place], right.tangent[place]) / _SWERVE)
        if not (missed < _EXCESS * _EXCESS and turned < _EXCESS):
            self.doubt(_BENDS)
        # A cubic's relative miss goes as the cube of the step, and a tangent's as the step.
        missed = missed ** (1 / 3) if is_cubic or missed > 1 else missed
        self._load, self._limit = missed if missed > turned else turned, _BENDS
        return span

    def judge_strain(self, strain: float) -> None:
        """Reject a step in which a spectrum moved too far."""
        if self.size > TOO_SHORT_FOR_SLOPES:
            if not strain < _MOST_STRAIN:
                raise StepFailure(Rejection.SPECTRUM_MOVES)
            if strain / _STRAIN > self._load:
                self._load, self._limit = strain / _STRAIN, Rejection.SPECTRUM_MOVES

    def accept(self) -> None:
        """Choose the next step's size, from the load of the one just taken."""
        size, load, was_shortened = self.size, self._load, self._growth == 1.0
        if load * _EXCESS > 1 and size < self.largest:
            self.reasons.append(self._limit)
        if was_shortened or load > 1 or size < self.largest:
            wanted = size / max(load, 1 / self._growth)
            # Two steps in a row that had to be shortened are closing in on a sharp bend.
            wanted *= _RETREAT if was_shortened and self._was_shortened else 1.0
            self.size = min(max(wanted, size / 2, UNQUESTIONED), self.largest)
        self._growth, self._was_shortened = GROWTH, was_shortened

    def reject(self, reason: Rejection) -> None:
        """Shorten the step. The one after it may not grow."""
        self.reasons.append(reason)
        self.size, self._growth = self.size * _RETREAT, 1.0


def _swerve(before: FloatArray, after: FloatArray) -> float:
    """The angle between two lines in a plane, given by velocities along them."""
    (a, b), (c, d) = before.tolist(), after.tolist()
    if min(math.hypot(a, b), math.hypot(c, d)) < _STANDSTILL:
        return 0.0
    return math.atan2(abs(a * d - b * c), abs(a * c + b * d))
