"""The kinds of solution. Each is loaded when it is first needed."""

import functools
from importlib import import_module

from contswarm.continuation.point import Point
from contswarm.continuation.solution_type import SolutionType

# By the name that titles and results files give them, which is their points' `_plural`.
SOLUTION_TYPES = {
    "equilibria": "contswarm.solutions.equilibria.solution_type",
    "cycles": "contswarm.solutions.cycles.solution_type",
    "fixed points": "contswarm.solutions.maps.solution_type",
    "boundary-value solutions": "contswarm.solutions.boundary_value.solution_type",
    "connecting orbits": "contswarm.solutions.connections.solution_type",
    "splay states": "contswarm.solutions.splay.solution_type",
}


@functools.cache
def type_named(name: str) -> SolutionType:
    return import_module(SOLUTION_TYPES[name]).SOLUTION_TYPE


def type_of(point: Point) -> SolutionType:
    return type_named(point._plural)
