"""How a step meets the walls at which a branch ends."""

import math
from collections.abc import Sequence

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.protocol import Node, Wall

# A point this close to a wall is on it.
ON_WALL = 1e-12


def within_reach(
    walls: Sequence[Wall], weights: FloatArray, z: FloatArray, reach: float
) -> list[Wall]:
    """Without the bounds that no vector of this length can lead to from `z`."""
    near = []
    for wall in walls:
        normal, level, _, _, _ = wall
        if (
            type(normal) is not int
            or (z.item(normal) - level) ** 2 * weights.item(normal) < reach * reach
        ):
            near.append(wall)
    return near


def first_crossed(walls: Sequence[Wall], start: FloatArray, end: FloatArray) -> Wall | None:
    """The first wall that the line from `start` to `end` passes through."""
    first, earliest = None, math.inf
    for wall in walls:
        beyond = -wall.clearance(end)
        if beyond > 0:
            before = wall.clearance(start)
            if beyond + before > 0 and before / (before + beyond) < earliest:
                first, earliest = wall, before / (before + beyond)
    return first


def bulges(walls: Sequence[Wall], left: Node, right: Node, span: float) -> bool:
    """Whether the curve may pass through a bound and turn back between two nodes."""
    for wall in walls:
        if isinstance(wall.normal, int):
            toward = -wall.side * left.tangent.item(wall.normal)
            away = wall.side * right.tangent.item(wall.normal)
            if toward > 0 and away > 0:
                # A parabola would go half as far beyond the nearer node.
                depth = span * min(toward, away) ** 2 / (toward + away)
                if min(wall.clearance(left.z), wall.clearance(right.z)) < depth - ON_WALL:
                    return True
    return False


def on_chord(wall: Wall, start: FloatArray, end: FloatArray) -> FloatArray:
    """Where the line through `start` and `end` meets `wall`."""
    before = wall.clearance(start)
    return start + np.float64(before) / (before - wall.clearance(end)) * (end - start)


def alike(first: Wall, second: Wall) -> bool:
    """Whether two walls, perhaps of different meshes or scalings, stand for one end."""
    if len({wall.normal if isinstance(wall.normal, int) else None for wall in (first, second)}) > 1:
        return False
    return (first.reason, first.side) == (second.reason, second.side)
