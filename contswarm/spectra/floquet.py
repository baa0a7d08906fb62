"""Floquet multipliers of a cycle, with an estimate of how far they can be trusted.

A mesh that resolves the orbit need not resolve the perturbations, which may be much faster.
An interval too long for them is split into pieces, crossed by a method that damps what it
cannot follow. An interval's "stiffness" is its duration times its fastest rate.
"""

import functools
import math
from bisect import bisect_left, bisect_right

import numpy as np

from contswarm.arrays import FloatArray, IntArray
from contswarm.numerics.basis import growth_error_constant
from contswarm.numerics.deflation import deflate_flow
from contswarm.numerics.jacobians import flow_jumps, trace_integrals
from contswarm.numerics.matching import partners
from contswarm.numerics.periodic_schur import product_log_eigenvalues
from contswarm.numerics.sensitivity import largest_change, shaken
from contswarm.numerics.stiffness import piece_phases
from contswarm.spectra.cycle_data import CycleData
from contswarm.spectra.level_sets import within_level
from contswarm.spectra.multipliers import SOLVED, TINY, TRUST, Multipliers
from contswarm.spectra.pieces import Stiffness, piece_transfers
from contswarm.spectra.reciprocal import paired
from contswarm.spectra.sharpening import NEAR_CRITICAL, sharpened

# Below this error, multipliers are not worth a second decomposition. Nor are they below the
# second, if none is near the unit circle.
_SHARP, _SHARP_AFAR = 1e-8, 1e-3 * TRUST
# The stiffness of one piece at which its fastest mode is right to a few per cent, to 1e-8,
# and to 1e-11.
_ROUGH, _CLOSE, _FINE = 8.0, 2.5, 1.5
# Beyond this stiffness a Gauss interval hardly damps a fast mode at all.
_UNDAMPED = 150.0
# A bound on the work for one cycle.
_MOST_PIECES = 30_000


def deciding_multipliers(
    solution: CycleData,
    steps: FloatArray,
    jacobians: FloatArray,
    transfers: FloatArray,
    flows: FloatArray,
) -> Multipliers:
    """Multipliers that are accurate near the unit circle, from what a step has computed anyway.

    All arguments are scaled: the intervals' durations, the Jacobians at their stages, their
    transfer matrices, and the vector field at their left ends.
    """
    count, degree, n, _ = jacobians.shape
    if n <= 2 or (solution.model.levels and not solution.multiplier_count):
        return _planar(solution, steps, jacobians, flows)
    stiffness, limit = Stiffness(steps, jacobians), _ROUGH
    if stiffness.greatest <= _UNDAMPED:  # otherwise pieces are needed whatever it shows
        found = _decompose(solution, transfers, _repeated(1, count), flows, stiffness.each)
        if stiffness.greatest <= _gauss_limit(degree, _CLOSE):
            return found
        limit = _limit_for(found)
        if _gauss_suffices(found, stiffness, _gauss_limit(degree, limit), n):
            return found
    elif stiffness.greatest == math.inf:
        return _unknown(solution)
    found = _in_pieces(solution, transfers, flows, stiffness, limit)
    if _limit_for(found) < limit:
        return _in_pieces(solution, transfers, flows, stiffness, _CLOSE)
    return found


def _limit_for(found: Multipliers) -> float:
    """The stiffness that a piece may have: less if a multiplier may be about to cross."""
    return _CLOSE if found.decisive and _is_critical(found.rates) else _ROUGH


def _is_critical(rates: list[float]) -> bool:
    """Whether any of the ascending `rates` is near zero."""
    return bisect_right(rates, -NEAR_CRITICAL) < bisect_left(rates, NEAR_CRITICAL)


def _gauss_suffices(found: Multipliers, stiffness: Stiffness, limit: float, n: int) -> bool:
    """Whether every mode that the mesh fails to resolve decays, and ends in a tiny multiplier."""
    if stiffness.greatest <= limit:
        return True
    tiny = bisect_left(found.rates, -TINY)
    if not (tiny and found.decisive and stiffness.fast_decays(limit) <= tiny):
        return False
    return _is_well_inside(found) or stiffness.sparable(_repeated(0, len(stiffness.each))) == n


def _in_pieces(
    solution: CycleData,
    transfers: FloatArray,
    flows: FloatArray,
    stiffness: Stiffness,
    limit: float,
) -> Multipliers:
    """With the intervals beyond `limit` split, and as many dying modes spared as is safe."""
    _, nodes, spared = solution.orbit.values.shape
    beyond, enough = _gauss_limit(nodes - 1, limit), int(10 // limit) + 1
    while True:
        pieces = stiffness.pieces(beyond, limit, enough, spared)
        if pieces is None or sum(pieces.tolist()) > _MOST_PIECES:
            return _unknown(solution)
        counts = np.maximum(pieces, 1)
        factors = transfers.repeat(counts, axis=0)
        factors[(pieces > 0).repeat(counts)] = piece_transfers(solution, pieces)
        found = _decompose(solution, factors, counts, flows, stiffness.each)
        if not found.decisive or _is_well_inside(found):
            return found
        if (fewer := stiffness.sparable(pieces)) >= spared:
            return found
        spared = fewer


def _is_well_inside(found: Multipliers) -> bool:
    """Too little damping only makes multipliers larger, so these are stable all the same."""
    return found.leading < -NEAR_CRITICAL


def _unknown(solution: CycleData) -> Multipliers:
    return Multipliers(np.full(solution.multiplier_count, complex("nan")), math.inf)


def accurate_multipliers(solution: CycleData) -> Multipliers:
    """Every multiplier, the tiny ones too, with their product checked by Liouville's formula."""
    orbit, n = solution.orbit, len(solution.scale)
    steps = np.diff(orbit.mesh) * solution.period
    jacobians = solution.jacobians(orbit.values[:, 1:])
    flows = solution.model.native.values(orbit.values[:, 0], solution.constants)[:, :n]
    flows = flows / solution.scale
    if n <= 2 or not solution.multiplier_count:
        return _planar(solution, steps, jacobians, flows)
    if not np.isfinite(jacobians).all():
        return _unknown(solution)
    total, _ = trace_integrals(steps, orbit.basis.weights, jacobians)
    if solution.model.levels:  # the pulls on totals act only across the level set
        total += solution.period * sum(
            solution.model.restriction.pull_rates[: len(solution.model.totals)]
        )
    stiffness = Stiffness(steps, jacobians)
    # Past the bound on work the fastest modes are damped only roughly, but still underflow.
    share = max(4, _MOST_PIECES // max(1, n - 3) // len(steps))
    for limit in (_FINE, _FINE / 4):
        pieces = stiffness.pieces(-1.0, limit, share, n)
        if pieces is None or pieces.sum() > 2 * _MOST_PIECES:
            return _unknown(solution)
        factors = piece_transfers(solution, pieces)
        found = _decompose(solution, factors, pieces, flows, stiffness.each, every=True)
        mismatch = abs(sum(found.rates) - total)
        if (pieces * limit < stiffness.each).any():
            is_safe = stiffness.sparable(pieces) == n
            return found if is_safe else Multipliers(found.logs, math.inf)
        if mismatch < 1e-7 * max(1.0, abs(total) / 100):
            return found
    return Multipliers(found.logs, max(found.error, mismatch))


def resting_multipliers(solution: CycleData) -> Multipliers:
    """Of a cycle of zero amplitude, which has no flow to deflate. Its trivial ones are exact."""
    model, period = solution.model, solution.period
    logs = np.linalg.eigvals(solution.jacobians(solution.orbit.values[0, 0])) * period
    logs = np.delete(logs, np.abs(logs - 2j * math.pi).argmin())
    logs[np.abs(logs + 2j * math.pi).argmin()] = 0.0
    if model.levels:
        pulls = [-period * rate for rate in model.restriction.pull_rates[: len(model.totals)]]
        for trivial in [*pulls, *[0.0] * len(model.conserved)]:
            logs = np.delete(logs, np.abs(logs - trivial).argmin())
    return Multipliers(logs.real + 1j * np.angle(np.exp(1j * logs.imag)), 0.0)


def _planar(
    solution: CycleData, steps: FloatArray, jacobians: FloatArray, flows: FloatArray
) -> Multipliers:
    """The one multiplier, by Liouville's formula. That leaves out what a jump in a rate does."""
    if not solution.multiplier_count:
        return Multipliers(np.zeros(0, complex), 0.0)
    total, terms = trace_integrals(steps, solution.orbit.basis.weights, jacobians)
    error = (
        math.inf if flow_jumps(steps, jacobians, flows) else SOLVED * (terms if terms < 1 else 1.0)
    )
    return Multipliers(np.array([total], complex), error)


def _decompose(
    solution: CycleData,
    factors: FloatArray,
    pieces: IntArray,
    flows: FloatArray,
    stiffness: FloatArray,
    every: bool = False,
) -> Multipliers:
    """The multipliers of the factors' product. Only those near 1 in size matter unless `every`."""
    values, scale = solution.orbit.values, solution.scale
    leaving = 0.0
    if solution.model.levels:
        starts = solution.orbit.at(piece_phases(solution.orbit.mesh, pieces, np.zeros(1))[0][:, 0])
        normals = solution.model.levels.gradients(starts, solution.constants) * scale
        if not math.isfinite(normals.sum() + factors.sum()):
            return _unknown(solution)
        factors, flows, values, leaving = within_level(
            factors, pieces, flows, values / scale, normals
        )
        scale = np.ones(flows.shape[1])
    across, defect = deflate_flow(factors, pieces, flows, values, scale, stiffness)
    defect += leaving
    if not math.isfinite(defect):
        return _unknown(solution)
    best = logs = product_log_eigenvalues(across)
    error = defect
    if defect >= _SHARP and (
        every or defect >= _SHARP_AFAR or _is_critical(sorted(logs.real.tolist()))
    ):
        whole = product_log_eigenvalues(factors.copy())
        best, error = sharpened(logs, defect, whole, partners(logs, whole), every)
    if error > TRUST:
        return Multipliers(best, error)
    # The flow shows how large the factors' errors are, but not what they do to the other modes.
    own = error if error > SOLVED else SOLVED
    for seed in (1, 2, 3) if every else (1,):  # one trial can come out small by chance
        wrong = shaken(factors, own / math.sqrt(len(factors)), seed)
        across, _ = deflate_flow(wrong, pieces, flows, values, scale, stiffness)
        moved = product_log_eigenvalues(across)
        change = largest_change(logs, moved, partners(logs, moved), every)
        error = change if change > error else error
    found = Multipliers(best, error, error / own if error > own else 1.0)
    return paired(found) if solution.model.levels else found


@functools.lru_cache
def _repeated(pieces: int, count: int) -> IntArray:
    """As many for each interval. The result is shared, and must not be changed."""
    return np.full(count, pieces, np.int64)


@functools.cache
def _gauss_limit(degree: int, limit: float) -> float:
    """The stiffness at which a Gauss interval is as accurate as one of degree 6 at `limit`."""
    error = growth_error_constant(6) * limit**13
    return (error / growth_error_constant(degree)) ** (1 / (2 * degree + 1))
