"""Dimensions: how many modes grow at each end, and how many parameters that takes."""

import numpy as np

from contswarm.continuation.kinds import SADDLE_NODE
from contswarm.errors import InputError
from contswarm.solutions.connections.point import Connection
from contswarm.solutions.connections.splitting import SOURCE, TARGET, eigenvectors
from contswarm.solutions.equilibria.point import Equilibrium

# A real part below this fraction of the largest eigenvalue is zero, to the accuracy of a located
# special point.
_NEUTRAL = 1e-8


def growing_modes(point: Equilibrium) -> int:
    return int((point._eigenvalues.values.real > 0).sum())


def is_hyperbolic(point: Equilibrium) -> bool:
    values = point._eigenvalues.values
    return bool(np.abs(values.real).min() > _NEUTRAL * np.abs(values).max())


def fold_counts(point: Equilibrium) -> tuple[int, int]:
    """The growing modes with the slowest one, and without it."""
    values = point._eigenvalues.values
    others = int((np.delete(values, np.abs(values).argmin()).real > 0).sum())
    return others + 1, others


def described(source: Equilibrium, growing: tuple[int, int]) -> str:
    """A sentence with the counts that fix a connection's codimension."""
    n = len(source.eigenvalues)
    leaving, arriving = growing[SOURCE], n - growing[TARGET]
    return (
        f"The source has {leaving} unstable and the target {arriving} stable directions among "
        f"{n}, so a connection has codimension {n} + 1 - {leaving} - {arriving} = "
        f"{n + 1 - leaving - arriving}."
    )


def why_no_curve(point: Connection) -> str:
    """Why `track` refuses a connection."""
    if point._details.degenerate:
        return "This loop has shrunk to a Bogdanov-Takens point. Start from its neighbour."
    return f"{described(point.source, point._growing)} It persists in one parameter: use follow."


def check_freedom(point: Connection, free: int) -> None:
    """Refuse to `follow` a connection that only exists along a curve in two parameters."""
    if free <= point._codimension:
        counts = (
            "A loop to a saddle-node has codimension 1."
            if point.category == SADDLE_NODE
            else described(point.source, point._growing)
        )
        raise InputError(f"{counts} It breaks if one parameter changes alone: use track.")


def as_category(point: Connection, category: str | None) -> Connection:
    """A non-central loop is both one to a saddle-node, and the limit of loops to a saddle."""
    if category in (None, point.category):
        return point
    with_centre, without = fold_counts(point.source)
    if category == SADDLE_NODE:
        return point._with(_growing=(with_centre, without))
    # The centre direction becomes the saddle's slow one, on the side where the orbit uses it.
    scale = point.source._scale
    normal = eigenvectors(point.source._scaled_jacobian())[2][without].real
    first, last = np.abs((point.states_at(point.interval) - point._rests) / scale @ normal)
    growing = with_centre if first > last else without
    return point._with(_growing=(growing, growing))
