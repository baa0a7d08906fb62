"""The end of a curve of doubled solutions, on the curve of doublings that they come from.

The equations are singular there, and beyond it the curve only retraces itself, half a period on.
So it stops at a wall, and its end is sought on the other curve, where that is a regular point.
"""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.corrector import damped_newton
from contswarm.continuation.outcome import StepFailure, StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import Node, Wall, length, system_at
from contswarm.continuation.recipe import Recipe
from contswarm.continuation.start import resolve
from contswarm.continuation.step_control import StepControl
from contswarm.continuation.stepper import Stepper

# How far apart the two halves of the solution are at the wall, at most. If they come as near as the
# second and no end is found, they have merged all the same.
_STANDOFF, _MERGED = 0.03, 1e-5
# The end lies where the curve points to, within this fraction of the way there.
_MISFIT = 0.2
# The search goes this many times that way in either direction, in at most so many steps.
_REACH, _MOST_STEPS = 3.0, 12
_SHORTEST_SEARCH = 1e-3
# By the kind of a curve, the label of its end on the curve of doublings.
HALVING_ENDS = {"LP": "GPD", "TR": "PDTR", "BP": "BP"}


def halving_wall(
    node: Node,
    split_of: Callable[[FloatArray], FloatArray | None],
    doublings: Recipe,
    halved: Callable[[Point], Point],
    doubled: Callable[[Point], Point],
) -> Wall | None:
    """A wall just before the split, the part of `z` that changes sign in half a period, is gone.

    `split_of` gives None if nothing would be left. `doublings` is the recipe of the curve that the
    `halved` solution is then near.
    """
    if (split := split_of(node.z)) is None:
        return None
    size = length(node.system, split)
    normal = node.system.weights * split / (size or 1.0)
    if not normal.dot(node.tangent) < 0:
        return None
    level = min(_STANDOFF, size / 6)

    def finish(near: Node, land: Callable[[float], Node]) -> Point | None:
        if split_of(near.z) is None:
            return None
        system, place = near.system, near.system.parameter_place
        last = system.point(near)
        # The parameters are even in the split.
        way = -level / (2 * normal.dot(near.tangent)) * near.tangent[place]
        for found in _special_points(doublings, halved(last), way * system.units()[place]):
            end = dataclasses.replace(doubled(found), _recipe=last._recipe, _details=last._details)
            miss = system.vector(end)[place] - near.z[place] - way
            is_there = np.hypot(*miss) < _MISFIT * np.hypot(*way)
            if is_there and found.kind == HALVING_ENDS.get(last._curve_kind or ""):
                return end
        return last if level < _MERGED else None

    offset = normal.dot(node.z) - size
    return Wall(normal, level + offset, 1.0, StopReason.PERIOD_HALVES, finish)


def _special_points(recipe: Recipe, guess: Point, way: FloatArray) -> Iterator[Point]:
    """Those of the curve near `guess`, about as far from it as a `way` in the parameters."""
    try:
        system = system_at(recipe, guess)
        z = system.vector(guess)
        tangent = system.node(
            z, np.random.default_rng(1).normal(size=len(z)), signals=False
        ).tangent
        first = resolve(system, damped_newton(system, z, system.weights * tangent), tangent)
        place = first.system.parameter_place
        distance = np.hypot(*way / first.system.units()[place])
        reach = max(_REACH * distance / np.hypot(*first.tangent[place]), _SHORTEST_SEARCH)
        for sign in (1, -1):
            start = first.system.node(first.z, sign * first.tangent)
            stepper, left = Stepper(start, StepControl(reach, reach), lambda node: None), reach
            for _ in range(_MOST_STEPS):
                step = stepper.advance()
                for event in step.left.system.interpret(step.hits):
                    yield event.hit.node.system.point(event.hit.node, event)
                if (left := left - step.span) < reach / 10 or step.wall:
                    break
    except StepFailure:
        return
