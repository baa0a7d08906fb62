"""The piece of a curve between two nodes, on which any point can be solved for."""

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.corrector import converge
from contswarm.continuation.protocol import Node
from contswarm.numerics.vectors import cubic_at, distance, inner, normalise

# Near a branch point the solution is interpolated from these multiples of a spacing away.
_WINDOW = np.array([-3.0, -2.0, -1.0, 1.0, 2.0, 3.0])
# Wide enough to clear the gap that discretisation opens in a broken symmetry, and narrow enough
# that the interpolation error, of order spacing**6, is lost in rounding.
_WINDOW_SPACING = 5e-3
_WINDOW_FIT = np.linalg.inv(np.vander(_WINDOW, increasing=True))


class Segment:
    """Positions run along the chord, from 0 at `left` to `span` at `right`."""

    def __init__(self, left: Node, right: Node, *, signals: bool = True) -> None:
        self.left, self.right, self.system = left, right, left.system
        self.span = distance(self.system.weights, right.z, left.z)
        self.direction = (right.z - left.z) / self.span
        self._row = self.system.weights * self.direction
        self.has_signals = signals
        self._window: tuple[float, FloatArray] | None = None

    def solve(self, position: float, before: Node, after: Node) -> Node:
        """The node at `position`, which lies between the nodes `before` and `after`."""
        z = self._solve(position, before, after)
        return self.system.node(z, self.direction, signals=self.has_signals, inside=True)

    def along(self, node: Node, way: float) -> FloatArray:
        """The point on the tangent at `node` whose position is greater by `way`."""
        return (
            node.z + way / inner(self.system.weights, self.direction, node.tangent) * node.tangent
        )

    def interpolate(self, position: float) -> Node:
        """The node at `position`, even if it is a branch point, where Newton's method fails."""
        spacing = min(_WINDOW_SPACING, self.span / 6)
        if self._window is None or abs(position - self._window[0]) > spacing / 3:
            around = [self._solve(position + spacing * x, self.left, self.right) for x in _WINDOW]
            self._window = position, _WINDOW_FIT @ np.array(around)
        centre, coefficients = self._window
        orders = np.arange(len(_WINDOW))
        powers = ((position - centre) / spacing) ** orders
        tangent = (orders[1:] * powers[:-1]) @ coefficients[1:]
        normalise(self.system.weights, tangent)
        return self.system.node(
            powers @ coefficients, tangent, signals=self.has_signals, exact=True
        )

    def _solve(self, position: float, before: Node, after: Node) -> FloatArray:
        weights, ends = self.system.weights, (before.z, before.tangent, after.z, after.tangent)
        guess, fraction = cubic_at(weights, self.left.z, self.direction, position, *ends)
        radius = max(self.span, _WINDOW_SPACING)
        near = before if fraction < 0.5 else after
        if near is self.left or near is self.right:
            return converge(self.system, guess, self._row, radius)
        return converge(near.system, guess, self._row, radius, near.linearization)
