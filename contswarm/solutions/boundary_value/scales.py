"""The scales of a boundary-value problem's states and unknown parameters.

Each is the size that its owner is seen to have. One that shows none takes what a parameter would
drive it to, or what would matter in the equations, or else keeps the scale that it had.
"""

import math

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.protocol import Node
from contswarm.continuation.recipe import UNSEEN
from contswarm.discretization.conditions import Derivatives
from contswarm.discretization.scaling import above_rounding
from contswarm.numerics.two_point import extents, nearest_scales
from contswarm.solutions.boundary_value.equations import BoundaryEquations

# Newton's tolerance means what it should while the scaled states' magnitudes are in this range.
_SMALL, _LARGE = 1 / 16, 16.0
# An unknown parameter's scale is at least this fraction of its natural size.
_FAR_OUT = 1e-3
# Along a branch, a scale is changed once what it measures has left this range.
_SHRUNK, _OUTGROWN = 0.25, 1.5
# What is this far below the largest state may be only the error of a zero, and keeps its scale.
_FAINT = 1e-4


def seen_scales(
    equations: BoundaryEquations, z: FloatArray, magnitudes: FloatArray, derivatives: Derivatives
) -> FloatArray | None:
    """Scales that suit a finder's solution better, if the present ones are far out."""
    if min(magnitudes.tolist()) > _SMALL and max(magnitudes.tolist()) < _LARGE:
        return None
    n, sizes = equations.n, magnitudes.copy()
    largest = min(sizes[: len(equations.problem.model.states)].max(), 1.0)
    sizes[:n][sizes[:n] <= UNSEEN * largest] = 1.0
    if equations.problem.unknowns:  # one that is near zero keeps its scale, unless that is far out
        reach = np.nan_to_num(equations.unknown_reach(z), nan=1.0)
        sizes[n:] = np.maximum(sizes[n:], np.clip(1.0, _FAR_OUT * reach, reach))
    sizes[:n] = above_rounding(sizes[:n], *_coupling(derivatives))
    if sizes.min() > _SMALL and sizes.max() < _LARGE:
        return None
    return equations.scales * nearest_scales(sizes)


def _coupling(derivatives: Derivatives) -> tuple[FloatArray, FloatArray]:
    """How far a state moves across the interval by a unit of each other, and its own rate."""
    coupling = np.einsum("i,ijab->ab", derivatives.steps, np.abs(derivatives.jacobians))
    coupling /= derivatives.jacobians.shape[1]
    return coupling, np.maximum(np.sqrt(coupling * coupling.T).max(axis=1), 1.0)


def with_forced_scales(equations: BoundaryEquations, z: FloatArray) -> BoundaryEquations:
    """A solution that is zero has the scales of its response to the parameter, if there is one."""
    derivatives = equations.derivatives(z)
    if not (derivatives.columns[-1].any() or derivatives.rows[:, -1].any()):
        return equations
    axis = np.eye(1, len(z), len(z) - 1)[0]
    moves = np.abs(equations.factor(derivatives, axis).solve(axis))
    sizes = np.concatenate(
        [equations.orbit(moves).max(axis=(0, 1)), moves[equations.unknown_place]]
    )
    values = np.concatenate(
        [np.abs(equations.orbit(z)).max(axis=(0, 1)), z[equations.unknown_place]]
    )
    if not (largest := sizes[: len(equations.problem.model.states)].max()) < math.inf:
        return equations
    # What responds far less may be zero but for rounding. It has the size that the parameter and
    # the other states drive it to or, if they do not, only keeps its proportion.
    sizes[sizes <= UNSEEN * largest], n = 0.0, equations.n
    coupling, rates = _coupling(derivatives)
    forces = np.abs(equations.orbit(derivatives.columns[-1])[:, 1:]).mean(axis=1).sum(axis=0)
    for _ in range(n):
        sizes[:n] = np.where(sizes[:n] > 0, sizes[:n], (forces + coupling @ sizes[:n]) / rates)
    factors = np.where(values == 0, np.where(sizes > 0, sizes, largest), 1.0)
    new = equations.rescaled(equations.mesh, equations.scales * nearest_scales(factors))
    return new.anchored(new.adopt(equations, z))


def better_scales(
    equations: BoundaryEquations, node: Node, magnitudes: list[float]
) -> FloatArray | None:
    """On a branch, what is small at present is measured against how much it is varying."""
    if min(magnitudes) > _SHRUNK:
        if max(magnitudes) < _OUTGROWN:
            return None
        factors = [size if size > _OUTGROWN else 1.0 for size in magnitudes]
        return equations.scales * nearest_scales(np.array(factors))
    n, tangent = equations.n, node.tangent
    rates = extents(equations.orbit(tangent))[0].tolist()
    rates += map(abs, tangent[equations.unknown_place].tolist())
    speed = max(math.hypot(*tangent[equations.free.place].tolist()), UNSEEN)
    # Only what has no size yet may be given a scale larger than both its size and its last.
    wanted = [
        max(size, rate / speed if size < UNSEEN < speed else min(rate / speed, 1.0))
        for size, rate in zip(magnitudes, rates, strict=True)
    ]
    visible = len(equations.problem.model.states)
    faint = max(_FAINT * min(max(wanted[:visible]), 1.0), UNSEEN)
    factors = [size if size > _OUTGROWN or faint < size < _SHRUNK else 1.0 for size in wanted]
    if min(wanted[n:], default=1.0) <= faint and max(magnitudes[:visible]) > _SHRUNK:
        for i, reach in enumerate(equations.unknown_reach(node.z).tolist(), n):
            if wanted[i] <= faint and reach < _FAINT:
                factors[i] = max(wanted[i], reach)
    return None if set(factors) == {1.0} else equations.scales * nearest_scales(np.array(factors))
