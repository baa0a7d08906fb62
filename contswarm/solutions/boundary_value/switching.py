"""The branch that crosses another at a branch point of a boundary-value problem."""

import numpy as np

from contswarm.continuation.branching import BranchPoint, crossing_branch
from contswarm.continuation.recipe import Recipe
from contswarm.continuation.solution_type import NewBranch
from contswarm.discretization.new_scales import AT_REST, nonlinear_length
from contswarm.solutions.boundary_value.equations import BoundaryEquations
from contswarm.solutions.boundary_value.point import BoundaryValueSolution


def crossing_solutions(recipe: Recipe, point: BoundaryValueSolution, attempt: int) -> NewBranch:
    woken = _woken(recipe, point, attempt // 2)
    return crossing_branch(recipe, woken, attempt, lambda across: woken._scale)


def _woken(recipe: Recipe, point: BoundaryValueSolution, seed: int) -> BoundaryValueSolution:
    """`point`, with scales for the states and unknowns that are zero until the new branch."""
    n, size, values = len(point._scale), point._values.size, point._values[:, 1:]
    scales = np.concatenate([point._scale, point._unknown_scale])
    unknowns = point._constants[point.problem._unknown_indices]
    at_rest = np.concatenate([point._sizes(), np.abs(unknowns)]) < AT_REST * scales
    if not at_rest.any():
        return point
    across = BranchPoint(recipe, point, seed).across()
    mode = across[:size].reshape(point._values.shape)[:, 1:]
    peaks = np.concatenate([np.abs(mode).max(axis=(0, 1)), np.abs(across[size + 1 + n : -1])])
    shares = peaks / scales
    woken = at_rest & (shares > AT_REST * shares.max())
    if not woken.any():
        return point
    strongest = np.unravel_index(np.abs(mode / point._scale).max(axis=2).argmax(), mode.shape[:2])
    length = nonlinear_length(point, values[strongest], mode[strongest], 1 / point.problem._length)
    stretch = 2 * length if length else 1 / shares.max()
    scales = np.where(woken, stretch * peaks, scales)
    point = point._with(_scale=scales[:n], _unknown_scale=scales[n:])
    if not (later := (at_rest & ~woken)[n:]).any():
        return point
    # These unknowns grow at second order, so their sizes show only once the states have moved.
    motion = stretch * across[:size].reshape(point._values.shape)
    moved = point._with(_values=point._values + motion / 2)
    equations = BoundaryEquations(recipe, moved)
    reach = np.nan_to_num(equations.unknown_reach(equations.vector(moved)), nan=1.0)
    return point._with(_unknown_scale=scales[n:] * np.where(later, reach, 1.0))
