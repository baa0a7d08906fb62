"""A cycle as two periods of a shorter one, and as the simplest solution that it is."""

import dataclasses
import math
from typing import Any

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.kinds import is_bifurcation
from contswarm.continuation.point import Point
from contswarm.numerics.halves import half_period_split
from contswarm.numerics.mesh import node_phases
from contswarm.numerics.orbit import Orbit
from contswarm.solutions.cycles.ends import amplitude
from contswarm.solutions.cycles.equations import CycleEquations
from contswarm.solutions.cycles.point import Cycle

# The halves of a cycle that was made by `doubled` agree to a mesh's or an extrapolation's error.
_REPEATS = 1e-4
# A cycle near a Hopf point is nearly all split, and the rest is less than this fraction of that.
_LITTLE = 0.1
# The growth in a period that an extrapolated end leaves to a neutral mode.
_NEUTRAL_AT_REST = 1e-4


def doubled(cycle: Any) -> Cycle:
    return dataclasses.replace(cycle, period=2 * cycle.period, _orbit=cycle._orbit.twice())


def halved(cycle: Any) -> Cycle:
    """The mean of its two halves."""
    orbit = cycle._orbit
    # Each half is given the mean of the two halves' shares of the mesh.
    indices, shares = np.arange(len(orbit.mesh)), np.linspace(0, 1, (len(orbit.mesh) + 3) // 2)
    middle = np.interp(0.5, orbit.mesh, indices)
    first = np.interp(shares * middle, indices, orbit.mesh)
    second = np.interp(middle + shares * (indices[-1] - middle), indices, orbit.mesh)
    mesh = np.r_[0.0, (first + second - 0.5)[1:-1], 1.0]
    phases, gain = node_phases(mesh, orbit.basis.nodes) / 2, orbit.winding / 2
    values = (orbit.at(phases) + orbit.at(phases + 0.5) - gain) / 2
    return dataclasses.replace(cycle, period=cycle.period / 2, _orbit=Orbit(mesh, values, gain))


def split_of(equations: CycleEquations, z: FloatArray) -> FloatArray | None:
    """The part of `z` that changes sign in half a period, unless little else oscillates."""
    winding = equations.winding
    if any(round(gain / math.tau) % 2 for gain in winding.tolist()):
        return None
    orbit = equations.mesh, equations.basis.nodes, equations.orbit(z), winding / equations.scale
    split = half_period_split(*orbit, len(z))
    is_left = amplitude(equations, z - split)[1] > _LITTLE * amplitude(equations, split)[1]
    return split if is_left else None


def simplest(cycle: Cycle) -> Point:
    """An equilibrium if it has no amplitude, and one period if it is two."""
    if cycle._details.degenerate:
        details = cycle._details._replace(degenerate=False, frequency=2 * np.pi / cycle.period)
        kind = cycle.kind if is_bifurcation(cycle.kind) else _kind_at_rest(cycle)
        return dataclasses.replace(
            cycle._comparable(cycle), kind=kind, _details=details, _recipe=cycle._recipe
        )
    later = cycle._orbit.at(node_phases(cycle._orbit.mesh, np.zeros(1)) + 0.5)[:, 0]
    gaps = np.abs(later - cycle._orbit.values[:, 0] - cycle._orbit.winding / 2)
    if cycle.kind not in ("GPD", "PDTR", "R1") or not (gaps < _REPEATS * cycle._scale).all():
        return cycle
    half = halved(cycle)
    if cycle.kind == "R1":  # the two multipliers at 1 are the squares of its own
        logs = half._multipliers.logs
        critical = logs[np.argsort(np.abs(logs.real))[:2]]
        return dataclasses.replace(half, kind="R2" if np.cos(critical.imag).max() < 0 else "LPPD")
    return half


def _kind_at_rest(cycle: Point) -> str | None:
    """Where a bifurcating cycle shrinks away, the Hopf point is of codimension two."""
    if not is_bifurcation(cycle._curve_kind) or cycle.model.mean_fields:
        return None
    state = cycle._samples()[0]
    jacobian = cycle._field.jacobian(state, cycle._constants)[:, : len(state)]
    logs = np.linalg.eigvals(jacobian) * cycle._period
    for own in (2j * math.pi, -2j * math.pi):
        logs = np.delete(logs, np.abs(logs - own).argmin())
    neutral = logs[np.abs(logs.real) < _NEUTRAL_AT_REST]
    if not len(neutral):
        return "GH" if cycle._curve_kind == "LP" else None
    return "HH" if np.abs(neutral.imag).max() > _NEUTRAL_AT_REST else "ZH"
