"""`AlgebraicSystem` for a model with few states, whose step is two compiled calls."""

import math

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.outcome import Rejection, StepFailure
from contswarm.continuation.protocol import Node
from contswarm.continuation.recipe import Recipe
from contswarm.discretization.algebraic import AlgebraicSystem
from contswarm.discretization.algebraic_point import AlgebraicPoint
from contswarm.numerics.dense import Inverse
from contswarm.numerics.newton import ITERATIONS
from contswarm.numerics.zeros import DenseWorkspace, correct_zero, examine_zero


class SmallSystem(AlgebraicSystem):
    """The zeros of the model itself, in one parameter, with no further equations."""

    def __init__(self, recipe: Recipe, point: AlgebraicPoint) -> None:
        super().__init__(recipe, point)
        size = len(self.weights)
        shapes = (size,), (size, size), (size, size), (ITERATIONS, size), (ITERATIONS, size)
        self._square = self.n, self.n
        self._work = DenseWorkspace(*[np.empty(shape) for shape in shapes])

    def newton(
        self, guess: FloatArray, row: FloatArray, radius: float
    ) -> tuple[FloatArray, bool, float]:
        """What `iterate` returns. `correct` calls this in place of running that in Python."""
        z = guess.copy()
        is_solved, size = correct_zero(
            self._rates, self._work, self._units, self.weights, row, radius, z
        )
        if not is_solved:  # a user's function that raises an error gives NaN
            self.model.native.raise_pending()
        return z, is_solved, size

    def node(
        self,
        z: FloatArray,
        heading: FloatArray,
        *,
        signals: bool = True,
        exact: bool = False,
        inside: bool = False,
    ) -> Node:
        scratch = self._work.matrix
        jacobian, inverse, tangent = np.empty(self._square), scratch.copy(), z.copy()
        sign = examine_zero(
            self._rates, scratch, self._units, self.weights, z, heading, jacobian, inverse, tangent
        )
        if math.isnan(sign):
            self.model.native.raise_pending()
            raise StepFailure(Rejection.NOT_FINITE)
        node = Node(self, z, heading if exact else tangent, {}, Inverse(inverse, sign))
        node.findings = jacobian
        if signals:
            self._watch(node, jacobian)
        return node
