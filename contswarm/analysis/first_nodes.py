"""How a branch leaves a given solution: at a regular point, a fold or a branch point."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.branching import on_its_branch
from contswarm.continuation.corrector import NEWTON_TOLERANCE, damped_newton
from contswarm.continuation.kinds import is_bifurcation
from contswarm.continuation.outcome import Rejection, StepFailure
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import Node, System, length, system_at
from contswarm.continuation.recipe import Recipe
from contswarm.continuation.start import Departure, leave, resolve
from contswarm.solutions.table import type_of

# A parameter with less than this share of the tangent is turning, and cannot orient it.
_TURNING = 1e-6
# With less than this share, it cannot be held fixed while the start is solved.
_TRANSVERSAL = 1e-3
# A point that another test has placed may be off by the first. One correction then solves it, and
# cannot change the sign of a signal that is further than the second from zero.
_NEARLY_SOLVED, _FAR_OFF = 3e-8, 1e-4


def first_nodes(
    recipe: Recipe, point: Point, directions: list[int]
) -> tuple[Point, list[Departure]]:
    """The branch's first point, and a node for each direction."""
    if recipe.kind is None and is_unheaded_crossing(point):
        point = on_its_branch(recipe, point)
    system = system_at(recipe, point)
    z = system.vector(point)
    parent = point._recipe
    same_curve = parent and (parent.kind, parent.parameters) == (recipe.kind, recipe.parameters)
    if point._heading is not None and same_curve:
        # Two curves cross here, so the tangent cannot be solved for.
        heading = system.heading(point)
        heading *= orientation(system, heading) / length(system, heading)
        origin = point._with(label=None, _recipe=recipe)
        return origin, [leave(system, z, sign * heading) for sign in directions]
    node = _ready_node(system, z, directions[0])
    if node is None:
        axis = _transversal(system, z)
        if axis is None:
            return first_nodes(recipe, _as_branch_point(recipe, point), directions)
        node = resolve(system, damped_newton(system, z, system.weights * axis), axis)
        if orientation(node.system, node.tangent) != directions[0]:
            node = _reversed(node)
    origin = node.system.point(node)
    if same_curve and point.kind not in ("EP", "MX", "UZ"):
        origin = origin._with(kind=point.kind, _details=point._details, _stable=None)
    elif recipe.kind is None and (kind := _kind_in_any_parameter(point)):
        details = point._details._replace(event=None)
        origin = origin._with(kind=kind, _details=details, _stable=None)
    nodes = [node if sign == directions[0] else _reversed(node) for sign in directions]
    return origin, [Departure(node) for node in nodes]


def is_unheaded_crossing(point: Point) -> bool:
    """Whether it is a branch point of a two-parameter curve, and so on no particular branch."""
    is_crossing = point._curve_kind and "BP" in (point.kind, point._curve_kind)
    return bool(is_crossing) and not point._details.drift


def _kind_in_any_parameter(point: Point) -> str | None:
    """The bifurcation that `point` is on any one-parameter branch through it."""
    if point._curve_kind in ("HB", "TR") and not point.frequency:
        # The curve has ended where its pair turned real. At a BT, that leaves a fold.
        return "LP" if point.kind == "BT" else None
    kinds: Iterator[Any] = filter(is_bifurcation, (point._curve_kind, point._critical_kind))
    # In a parameter that breaks its symmetry, a branch point is something else.
    kinds = (kind for kind in kinds if kind != "BP" or point._details.drift)
    return next(filter(type_of(point).system, kinds), None)


def _ready_node(system: System, z: FloatArray, direction: int) -> Node | None:
    """The first node, in the usual case that `z` is nearly solved, and not at a turning point."""
    axis = _last_axis(system, z)
    residual = system.residual(z)
    node = system.node(z, direction * axis)
    if not node.resolved or not abs(node.tangent.dot(axis)) > _TRANSVERSAL:
        return None
    assert node.linearization is not None
    correction = node.linearization.solve(residual)
    if (size := length(system, correction)) < NEWTON_TOLERANCE:
        return node
    if not size < _NEARLY_SOLVED or any(each.touches(_FAR_OFF) for each in node.signals.values()):
        return None
    node.z = z - correction
    return node


def _last_axis(system: System, z: FloatArray) -> FloatArray:
    axis = np.zeros(len(z))
    axis[system.parameter_place.stop - 1] = 1.0
    return axis


def _transversal(system: System, z: FloatArray) -> FloatArray | None:
    """A direction to hold fixed: the last parameter's, unless the curve is turning in it.

    None if the curve has no single direction.
    """
    arbitrary = np.random.default_rng(1).standard_normal(len(z))
    tangent = system.node(z, arbitrary, signals=False).tangent
    if not np.isfinite(tangent).all():
        return None
    axis = _last_axis(system, z)
    return axis if abs(tangent @ axis) > _TRANSVERSAL else tangent


def _as_branch_point(recipe: Recipe, point: Point) -> Point:
    """A start that happens to be exactly singular, with the curve through it that moves on."""
    system = system_at(recipe, point)
    z = system.vector(point)
    axis = _last_axis(system, z)
    before, after = (leave(system, z, sign * axis).node for sign in (-1, 1))
    if recipe.kind or len(before.z) != len(z) or len(after.z) != len(z):
        raise StepFailure(Rejection.SINGULAR)
    heading = (after.z - before.z) * system.units()
    # Only a determinant that changes sign shows that another curve crosses.
    signs = [system.linearize(node.z, axis).sign for node in (before, after)]
    kind = "BP" if signs[0] != signs[1] else None
    return point._with(kind=kind, _heading=heading, _recipe=recipe)


def orientation(system: System, tangent: FloatArray) -> float:
    """+1 if `tangent` leads toward higher values of the last parameter that moves."""
    shares = [
        *tangent[system.parameter_place][::-1],
        tangent[system.parameter_place.start - 1],
        1.0,
    ]
    return float(np.sign(next(share for share in shares if abs(share) > _TURNING)))


def _reversed(node: Node) -> Node:
    return node.system.node(node.z, -node.tangent)
