"""`Goal`: the equilibria that a connection is sought between."""

import dataclasses
import math

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.errors import ConvergenceError
from contswarm.solutions.connections.counting import growing_modes, is_hyperbolic
from contswarm.solutions.connections.point import Connection
from contswarm.solutions.connections.refine import connection_on_mesh, on_own_mesh
from contswarm.solutions.connections.shooting import Pass, Shooter
from contswarm.solutions.equilibria.find import find_zero
from contswarm.solutions.equilibria.point import Equilibrium

# The equilibria are followed in steps of this fraction of the parameter's size, or in so many.
_STRIDE, _MOST_STRIDES = 0.04, 25


@dataclasses.dataclass(frozen=True)
class Goal:
    """What is to be connected. The target of a loop is its source, perhaps some turns on."""

    source: Equilibrium
    target: Equilibrium
    growing: tuple[int, int]
    is_loop: bool
    turns: FloatArray | None = None  # what the angles must gain, if the user has said

    def guess(self, times: FloatArray, states: FloatArray) -> Connection:
        """An unsolved connection through these samples. Its angles start at the source's."""
        source, target = self.source, self.target._values
        states = states + (
            source._difference(states[0], source._values) + source._values - states[0]
        )
        gained = states[-1] - target - source._difference(states[-1], target)
        target = target + 2 * math.pi * np.round(gained / (2 * math.pi))
        mesh = on_own_mesh(times, states, source._settings)
        return connection_on_mesh(source, target, self.growing, self.is_loop, *mesh)

    def strays(self, path: Pass) -> bool:
        """Whether an orbit between two equilibria arrives whole turns from the given target."""
        excess = path.states[-1] - path.states[0] - (self.target._values - self.source._values)
        angles = list(self.source.model.native.angle_indices)
        return not self.is_loop and bool((np.abs(excess[angles]) > math.pi).any())

    def shooter(self, side: int) -> Shooter:
        start, aim = (self.source, self.target)[:: -1 if side else 1]
        return Shooter(start, aim._values, side)

    def at(self, name: str, value: float) -> "Goal | None":
        """With the equilibria followed to another value, if they keep their dimensions."""
        ends, start = [self.source, self.target][: 2 - self.is_loop], self.source._value(name)
        count = min(math.ceil(abs(value - start) / (_STRIDE * (abs(start) or 1.0))), _MOST_STRIDES)
        for level in np.linspace(start, value, count + 1)[1:].tolist():
            for side, end in enumerate(ends):
                try:
                    found = find_zero(end._with_parameter(name, level), is_thorough=False)
                except ConvergenceError:
                    return None
                if not (
                    found and is_hyperbolic(found) and growing_modes(found) == self.growing[side]
                ):
                    return None
                ends[side] = found._with(_scale=np.maximum(found._scale, end._scale))
        return dataclasses.replace(self, source=ends[0], target=ends[-1])
