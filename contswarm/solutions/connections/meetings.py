"""The curves that meet where a curve of loops ends."""

from contswarm.continuation.kinds import HOMOCLINIC, SADDLE_NODE
from contswarm.continuation.point import Point
from contswarm.continuation.solution_type import Meeting
from contswarm.solutions.connections.point import Connection


def at_non_central(loop: Connection) -> list[Meeting]:
    """Loops to a saddle, loops to a saddle-node, and the folds on which those lie."""
    fold = loop.source._with(kind="LP", _recipe=loop._recipe)
    return [Meeting(HOMOCLINIC, loop), Meeting(SADDLE_NODE, loop), Meeting("LP", fold)]


def simplest(loop: Connection) -> Point:
    """A loop of no size is its equilibrium."""
    if not loop._details.degenerate:
        return loop
    return loop.source._with(kind=loop.kind, _recipe=loop._recipe)
