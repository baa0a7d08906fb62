"""The end of a curve of loops that shrink onto a Bogdanov-Takens point."""

import math

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.details import Details
from contswarm.continuation.outcome import StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import Node, Wall
from contswarm.continuation.recipe import Recipe
from contswarm.numerics.collocation import swing
from contswarm.solutions.connections.degenerate import with_slow_modes
from contswarm.solutions.connections.equations import RESTS, ConnectionEquations
from contswarm.solutions.connections.point import Connection
from contswarm.solutions.equilibria.point import Equilibrium

# One step may shrink a loop to this fraction.
_SHRINKING = 0.4
# The end is solved for once the parameters have this fraction of their scales left to go, or a
# state's scale is this small beside its value, where rounding will soon swamp it.
_LAST_STRETCH, _TINY = 5e-4, 5e-4
# The parameters move as the amplitude does or, with a symmetry, as its square. So extrapolation
# misses the end by less than this fraction of the way.
_MISS = 0.7


def amplitude_row(equations: ConnectionEquations, z: FloatArray) -> FloatArray:
    """The gradient of a loop's root-mean-square distance from its mean."""
    return swing(z, equations.weights, equations.size, equations.n)[0]


def takens_wall(recipe: Recipe, equations: ConnectionEquations, node: Node) -> Wall | None:
    """A wall on the way to zero amplitude, if that is falling. Near the end it is at `node`."""
    row = amplitude_row(equations, node.z)
    amplitude, slope = float(row.dot(node.z)), float(row.dot(node.tangent))
    if not slope < 0:
        return None
    end = _end_ahead(recipe, equations, node, -amplitude / slope)
    level = amplitude if end else _SHRINKING * amplitude
    return Wall(row, level, 1.0, StopReason.TAKENS, lambda near, land: end)


def _end_ahead(
    recipe: Recipe, equations: ConnectionEquations, node: Node, distance: float
) -> Point | None:
    """The loop of no size, if a Bogdanov-Takens point lies about `distance` along the tangent."""
    free, rest = equations.free, node.z[equations.places[RESTS]]
    way = distance * node.tangent[free.place]
    # A parameter that ends at zero has no size there, and is measured against its bounds.
    shares = [
        step * size / recipe.size(name, 0.0) if abs(value + step) < abs(step) else step
        for name, value, step, size in zip(
            recipe.parameters, node.z[free.place], way, free.sizes, strict=True
        )
    ]
    if math.hypot(*shares) > _LAST_STRETCH and np.abs(rest).max() * _TINY < 1:
        return None
    loop = node.system.point(node)
    assert isinstance(loop, Connection)
    if (end := with_slow_modes(loop.source, recipe, [0.0, 0.0])) is None:
        return None
    moved = (end._constants - loop._constants)[free.indices] / free.sizes
    # The saddle may travel many times the loop's size on the way.
    travel = distance * node.tangent[equations.places[RESTS]]
    is_ahead = math.dist(moved, way) < _MISS * math.hypot(*way)
    is_near = math.dist(end._values / equations.scale, rest + travel) < 1 + math.hypot(*travel) / 2
    if not (is_ahead and is_near and is_within(recipe, end)):
        return None
    return shrunken(loop, end)


def shrunken(loop: Connection, end: Equilibrium) -> Connection:
    """The loop of no size at the Bogdanov-Takens point `end`."""
    return loop._with(
        kind="BT",
        _details=Details(degenerate=True),
        _constants=end._constants,
        _values=np.zeros_like(loop._values) + end._values,
        _rests=np.array([end._values] * 2),
    )


def is_within(recipe: Recipe, point: Point) -> bool:
    """Whether the free parameters are inside their bounds."""
    bounds = ((recipe.bounds(name), point._value(name)) for name in recipe.parameters)
    return all(low <= value <= high for (low, high), value in bounds)
