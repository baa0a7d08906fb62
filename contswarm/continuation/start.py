"""The first node of a branch: at a regular point, or just off a singular one."""

from typing import NamedTuple

from contswarm.arrays import FloatArray
from contswarm.continuation.corrector import converge, damped_newton
from contswarm.continuation.outcome import StepFailure, StopReason
from contswarm.continuation.protocol import Node, System, length

_REFINEMENTS = 12
# How far from a singular point the first node is sought. The first is close enough that nothing
# is likely to happen in between, and far enough that the equations are well conditioned.
_OFFSETS = (2e-3, 2e-4, 2e-5, 2e-2)
# The first node may lie this many times further away than it was sought, along the old branch.
_SLANT = 30.0


class Departure(NamedTuple):
    """A node to leave from along its tangent, and how far it is from the branch's origin."""

    node: Node
    offset: float = 0.0


def resolve(system: System, z: FloatArray, heading: FloatArray) -> Node:
    """The node of the solution `z`, after refining the mesh if that is needed.

    It stays on the plane across `heading`.
    """
    for _ in range(_REFINEMENTS):
        node = system.node(z, heading)
        if node.resolved:
            return node
        adaptation = node.system.adapted(node)
        assert adaptation is not None
        system, convert = adaptation
        z, heading = convert(z), convert(heading)
        system = system.anchored(z)
        z = damped_newton(system, z, system.weights * heading)
    raise StepFailure(StopReason.MESH_LIMIT)


def leave(system: System, z: FloatArray, heading: FloatArray) -> Departure:
    """A node a short way from the singular point `z`, on the curve that leaves along `heading`."""
    heading = heading / length(system, heading)
    failure = StepFailure()
    for offset in _OFFSETS:
        guess = z + offset * heading
        anchored = system.anchored(guess)
        try:
            solved = converge(anchored, guess, system.weights * heading, _SLANT * offset)
            if (distance := length(system, solved - z)) < _SLANT * offset:
                return Departure(resolve(anchored, solved, heading), distance)
        except StepFailure as error:
            failure = error
    raise failure
