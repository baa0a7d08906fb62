"""A path from any guess to an equilibrium, for when Newton's method and the flow both fail.

The equations (1 - s) f(x) = s r (x - guess), with r each state's own rate, have the guess as their
only solution at s = 1. If the flow points into some box round the guess, the curve from there
cannot leave the box or come back, so it reaches s = 0 (Chow, Mallet-Paret and Yorke, 1978).
"""

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.outcome import StepFailure, StopReason
from contswarm.continuation.protocol import Node, Wall
from contswarm.continuation.recipe import Recipe
from contswarm.continuation.step_control import FIRST_STEP, StepControl
from contswarm.continuation.stepper import Stepper
from contswarm.discretization.algebraic import AlgebraicSystem
from contswarm.discretization.algebraic_point import AlgebraicPoint
from contswarm.discretization.scaling import pushed

_MOST_STEPS, _LARGEST_STEP = 500, 0.5


def homotopy_end(guess: AlgebraicPoint) -> FloatArray | None:
    """The states at the end of the path, if it is reached."""
    system = _Homotopy(guess)
    z = np.r_[guess._values / system.scale, 1.0]
    try:
        start = system.node(z, -np.eye(len(z))[-1])
        stepper = Stepper(start, StepControl(FIRST_STEP, _LARGEST_STEP))
        for _ in range(_MOST_STEPS):
            if (step := stepper.advance()).wall is not None:
                return step.right.system.point(step.right)._samples()[0]
    except StepFailure:
        guess.model.native.raise_pending()
    return None


class _Homotopy(AlgebraicSystem):
    """The last unknown is s."""

    extra_unknowns = 1

    def __init__(self, guess: AlgebraicPoint) -> None:
        super().__init__(Recipe(_Homotopy, guess._settings), guess)
        self._guess = guess._values
        self._pace = 1 / pushed(self.field, guess._samples(), guess._constants, np.ones(self.n))

    def residual(self, z: FloatArray) -> FloatArray:
        residual = (1 - z[-1]) * super().residual(z)
        residual[: self.n] -= z[-1] * self._pull(z)
        return residual

    def walls(self, node: Node) -> list[Wall]:
        return [Wall(self.n, 0.0, 1.0, StopReason.BOUND)]

    def _pull(self, z: FloatArray) -> FloatArray:
        return self._pace * (z[: self.n] - self._guess / self.scale)

    def _matrix(self, z: FloatArray) -> FloatArray:
        matrix = (1 - z[-1]) * super()._matrix(z)
        matrix[: self.n, : self.n] -= z[-1] * np.diag(self._pace)
        matrix[: self.n, -1] = -super().residual(z)[: self.n] - self._pull(z)
        return matrix
