"""The free parameters' place among the unknowns."""

import math
from collections.abc import Sequence

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.outcome import StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import Signal, Wall, scalar_signal
from contswarm.continuation.recipe import Recipe
from contswarm.numerics.copying import Copyable

# A state diverges once it has grown by the first factor while the parameters have moved less than
# the second fraction of their scales. Growth alone shows nothing: a state may start tiny.
_RUNAWAY, _ASYMPTOTE = 1e5, 1e-3
# An unbounded parameter is given up sooner: the curve is by then on an asymptote.
_PARAMETER_RUNAWAY = 1e6
# The rounding in the parameters' speed along a curve.
_STANDSTILL = 1e-8
# A scaled parameter beyond these is given a new size. The last stands for any large value.
_SMALL, _LARGE, _HUGE = 0.6, 1.5, 1e300
_BOUND = StopReason.BOUND


class FreeParameters(Copyable):
    """The scaled free parameters, which are `z[self.place]`."""

    def __init__(self, recipe: Recipe, point: Point, start: int) -> None:
        self._recipe, model, values = recipe, point.model, point._constants.tolist()
        names = list(model.parameters)
        indices, sizes = [names.index(name) for name in recipe.parameters], []
        self._changing: list[tuple[int, float, float]] = []  # when it shrinks; its largest size
        self._ranges: list[tuple[int, float, float]] = []  # beyond which one has run away
        for i, name in enumerate(recipe.parameters):
            (low, high), is_positive = recipe.bounds(name), name in model.positive
            sizes.append(size := _power_of_two(recipe.size(name, values[indices[i]])))
            # A parameter that cannot change sign is measured against its current value.
            shrinks = is_positive or low > 0 or high < 0
            self._changing.append((i, _SMALL * shrinks, _power_of_two(recipe.size(name, _HUGE))))
            lowest = -_PARAMETER_RUNAWAY * size if math.isinf(low) else -math.inf
            lowest = size / _PARAMETER_RUNAWAY if is_positive and low <= 0 else lowest
            highest = _PARAMETER_RUNAWAY * size if math.isinf(high) else math.inf
            if lowest > -math.inf or highest < math.inf:
                self._ranges.append((i, lowest, highest))
        self.indices, self.sizes = np.array(indices, np.int64), np.array(sizes)
        self.place = slice(start, start + len(indices))
        self.walls = self._walls()

    def moved(self, start: int, sizes: FloatArray | None = None) -> "FreeParameters":
        """The same parameters at another place, perhaps with other sizes."""
        if sizes is None and start == self.place.start:
            return self
        other = self.__copy__()
        other.place = slice(start, start + len(self.indices))
        other.sizes = self.sizes if sizes is None else sizes
        other.walls = other._walls()
        return other

    def better_sizes(self, z: FloatArray) -> FloatArray | None:
        """New sizes, if the parameters have outgrown the present ones."""
        sizes = None
        for i, small, largest in self._changing:
            scaled = z.item(self.place.start + i)
            if small <= abs(scaled) <= _LARGE or not scaled:
                continue
            if (old := self.sizes.item(i)) != largest or abs(scaled) < small:
                size = self._recipe.size(self._recipe.parameters[i], scaled * old)
                if (new := _power_of_two(size)) != old:
                    sizes = self.sizes.copy() if sizes is None else sizes
                    sizes[i] = new
        return sizes

    def settled_since(self, trail: Sequence[Point], within: float) -> Point:
        """The first of the last points, which have the same parameters `within` their scales."""
        last = trail[-1]._constants
        allowed = list(zip(self.indices.tolist(), (within * self.sizes).tolist(), strict=True))
        for index in range(len(trail) - 1, 0, -1):
            before = trail[index - 1]._constants
            if any(abs(before.item(i) - last.item(i)) > most for i, most in allowed):
                return trail[index]
        return trail[0]

    def runs_away(self, z: FloatArray, trail: Sequence[Point]) -> bool:
        """Whether a state diverges, or a parameter without a bound goes toward infinity or zero."""
        if len(trail) > 1 and trail[-1]._scale is not trail[-2]._scale and self._diverges(trail):
            return True
        for i, lowest, highest in self._ranges:
            if not lowest <= z.item(self.place.start + i) * self.sizes.item(i) <= highest:
                return True
        return False

    def cusp_signal(
        self, tangent: FloatArray, course: FloatArray | None
    ) -> tuple[Signal, FloatArray]:
        """A test for a cusp on a curve of folds, and the next `course`.

        At a cusp the parameters' velocity along the curve vanishes and reverses. `course` is a
        vector along it, in the parameters' own units, that does not reverse.
        """
        velocity = tangent[self.place]
        speed = math.hypot(*velocity.tolist())
        if course is not None and velocity.dot(course / self.sizes) < 0:
            speed = -speed
        if speed != 0 or course is None:
            course = velocity / speed * self.sizes
        return scalar_signal(speed, _STANDSTILL), course

    def _diverges(self, trail: Sequence[Point]) -> bool:
        last = trail[-1]
        if not max((last._scale / trail[0]._scale).tolist()) > _RUNAWAY:
            return False
        scale = last._scale / _RUNAWAY
        for index, name in enumerate(last.model.states):
            if name in self._recipe.limits and math.isfinite(sum(self._recipe.bounds(name))):
                scale[index :: len(last.model.states)] = 0.0
        return bool(
            (scale > trail[0]._scale).any()
            and (scale > self.settled_since(trail, _ASYMPTOTE)._scale).any()
        )

    def _walls(self) -> list[Wall]:
        walls = []
        for i, name in enumerate(self._recipe.parameters):
            walls += limit_walls(self._recipe, name, self.place.start + i, self.sizes.item(i))
        return walls


def limit_walls(recipe: Recipe, name: str, index: int, size: float) -> list[Wall]:
    """The walls for the limits on `name`, which is `z[index] * size`."""
    low, high = recipe.bounds(name)
    walls = [Wall(index, float(low / size), 1.0, _BOUND)] if low > -math.inf else []
    if high < math.inf:
        walls.append(Wall(index, float(high / size), -1.0, _BOUND))
    return walls


def _power_of_two(size: float) -> float:
    return 2.0 ** round(math.log2(size))
