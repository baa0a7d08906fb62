"""The two spectra of a splay state.

Group k, with the share p_k and a period of its own, has perturbations w_k that satisfy

    w_k' + s w_k = A_k w_k + B_k sum_j p_j <C_j w_j> + <K w_k>,

where the last term is that of the pair forces. Exponents here are s times the first period.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.numerics.basis import gauss
from contswarm.numerics.deflation import deflate_flow
from contswarm.numerics.fourier import FourierOrbit, amplitudes, differentiation
from contswarm.numerics.intervals import eliminate_stages
from contswarm.numerics.periodic_schur import product_log_eigenvalues
from contswarm.numerics.stiffness import interval_stiffness
from contswarm.solutions.splay.population import Population
from contswarm.spectra import collective
from contswarm.spectra.collective import Exponents, Response
from contswarm.spectra.cycle_data import CycleData
from contswarm.spectra.multipliers import SOLVED, Multipliers

# Gauss intervals of this degree, no longer than this over the fastest rate, are right to 1e-10.
_DEGREE, _STIFFNESS = 6, 2.0
_MOST_INTERVALS = 5000
# The pair forces are as smooth as the orbit, whose harmonics below this hardly move an exponent.
_FAINT_HARMONIC = 1e-5
# An odd grid breaks a half-period symmetry by the orbit's error. Entries of the operator below the
# first, and pushes and pulls below the second fraction of the largest, are taken for that.
# Dropping them moves an exponent by about their square.
_UNCOUPLED, _UNFELT = 1e-5, 1e-6


class SplayData(NamedTuple):
    """A splay state's numbers."""

    population: Population
    constants: FloatArray
    periods: tuple[float, ...]
    orbits: tuple[FourierOrbit, ...]
    scale: FloatArray

    def group(self, index: int) -> CycleData:
        """One orbit, with its own parameters, and without the pair forces."""
        orbit: Any = self.orbits[index]
        constants = self.constants[self.population.lookups[index]]
        return CycleData(self.population.model, constants, self.periods[index], orbit, self.scale)


def group_multipliers(data: SplayData, index: int) -> Multipliers:
    """Those of one agent in the field of all the others, which is held fixed.

    Under a kinked pair force they have no limit as the agents grow in number.
    """
    population, scale, n = data.population, data.scale, len(data.scale)
    if n == 1:
        return Multipliers(np.zeros(0, complex), 0.0)
    unknown = Multipliers(np.full(n - 1, complex("nan")), math.inf)
    if population.is_kinked:
        return unknown
    solution, orbit, basis = data.group(index), data.orbits[index], gauss(_DEGREE)
    count = len(orbit.values) // 2
    while count <= _MOST_INTERVALS:
        states = orbit.at((np.arange(count)[:, None] + basis.nodes) / count)
        steps, jacobians = (
            np.full(count, solution.period / count),
            solution.jacobians(states[:, 1:]),
        )
        flows = population.model.native.values(states[:, 0], solution.constants)[:, :n]
        if population.pairs is not None:
            sources = orbit.on_grid(len(orbit.values), 0.5)
            own = population.pair_slopes(states[:, 1:].reshape(-1, n), sources, data.constants)[0]
            jacobians += own.reshape(jacobians.shape) * (scale / scale[:, None])
            flows += population.pair_rates(states[:, 0], sources, data.constants)
        stiffness = interval_stiffness(steps, jacobians)[0]
        if not np.isfinite(stiffness).all():
            break
        if stiffness.max() > _STIFFNESS:
            count = math.ceil(1.2 * count * stiffness.max() / _STIFFNESS)
            continue
        transfers = eliminate_stages(basis.operator, steps, jacobians).transfers
        pieces = np.ones(count, np.int64)
        across, defect = deflate_flow(transfers, pieces, flows / scale, states, scale, stiffness)
        logs = product_log_eigenvalues(across)
        return Multipliers(logs, max(defect, SOLVED)) if np.isfinite(logs).all() else unknown
    return unknown


def splay_exponents(data: SplayData, pins: int, harmonics: int) -> Exponents | None:
    """Up to `harmonics` of the fastest group. None if an orbit is too sharp."""
    population, first, shortest = data.population, data.periods[0], min(data.periods)
    responses, flows = [], []
    for index, (period, orbit) in enumerate(zip(data.periods, data.orbits, strict=True)):
        reach = math.ceil((harmonics + 0.5) * period / shortest - 0.5)
        if population.pairs is not None:
            reach += (
                int(
                    np.flatnonzero(amplitudes(orbit.values / data.scale) > _FAINT_HARMONIC).max(
                        initial=0
                    )
                )
                // 2
            )
        if (response := collective.response_of(data.group(index), reach)) is None:
            return None
        local, pushes, pulls = response
        responses.append(Response(local * (first / period), pushes * (first / period), pulls))
        slope = (differentiation(len(orbit.values)) @ orbit.values + orbit.winding) / data.scale
        waves = collective.waves(len(local) // len(data.scale))[0]
        flows.append((waves @ FourierOrbit(slope, 0 * data.scale).on_grid(waves.shape[1])).ravel())
    shares = population.shares_at(data.constants)
    if population.pairs is not None:
        [(local, pushes, pulls)], shifts = responses, 1
        matrix = local + pushes @ pulls + _pair_operator(data, len(local) // len(data.scale))
    else:
        if population.reflection is None:
            responses = [
                r._replace(pulls=p * r.pulls) for r, p in zip(responses, shares, strict=True)
            ]
        else:
            responses, flows = _sum_and_difference(data, responses[0], shares), 2 * flows
        matrix, shifts = _coupled(responses, flows)
    highest = (2 * harmonics + 1) * math.pi * first / shortest
    return collective.exponents_of(matrix, pins + shifts, highest, True, _UNCOUPLED)


def _sum_and_difference(data: SplayData, one: Response, shares: FloatArray) -> list[Response]:
    """The responses of (w + w')/2 and (w - w')/2, where w' is the image's, mirrored back.

    The two obey the same equations, and each feels only some of the mean fields.
    """
    population = data.population
    assert population.reflection is not None
    count = len(one.local) // len(data.scale)
    image = data._replace(orbits=(population.image(data.orbits[0]),)).group(0)
    signs = np.tile(population.reflection[0], count)
    pushes, pulls = collective.couplings_of(image, count)
    pushes, pulls = signs[:, None] * pushes, shares[1] * pulls * signs
    return [
        Response(one.local, (one.pushes + sign * pushes) / 2, shares[0] * one.pulls + sign * pulls)
        for sign in (1, -1)
    ]


def _coupled(responses: list[Response], flows: list[FloatArray]) -> tuple[FloatArray, int]:
    """The operator on the harmonics that both feel and move the mean fields.

    The others only repeat the multipliers. Also returns how many of the time shifts, whose
    directions are `flows`, it has among its null vectors.
    """
    most_push = np.max([np.abs(response.pushes).max(axis=0) for response in responses], axis=0)
    most_pull = np.max([np.abs(response.pulls).max(axis=1) for response in responses], axis=0)
    kept, shifts = [], 0
    for (local, pushes, pulls), flow in zip(responses, flows, strict=True):
        feels = (np.abs(pushes) > _UNFELT * most_push).any(axis=1)
        moves = (np.abs(pulls.T) > _UNFELT * most_pull).any(axis=1)
        keep = np.zeros(len(local), bool)
        for part in collective.separate_parts(local, _UNCOUPLED):
            keep |= part & (feels[part].any() and moves[part].any())
        kept.append(Response(local[keep][:, keep], pushes[keep], pulls[:, keep]))
        shifts += bool(flow[keep] @ flow[keep] > flow @ flow / 2)
    matrix = np.vstack([part.pushes for part in kept]) @ np.hstack([part.pulls for part in kept])
    start = 0
    for local, _, _ in kept:
        place = slice(start, start := start + len(local))
        matrix[place, place] += local
    return matrix, shifts


def _pair_operator(data: SplayData, count: int) -> FloatArray:
    """The pair forces' part of the operator, on `count` waves."""
    population, [orbit], scale = data.population, data.orbits, data.scale
    # Enough agents to resolve the forces, and their products with the waves.
    samples = max(count, len(orbit.values)) + count + 1
    others = population.source_count(samples)
    own, by_source, _ = population.pair_slopes(
        orbit.on_grid(samples), orbit.on_grid(others, 0.5), data.constants
    )
    basis = collective.waves(count)[0].T
    series = FourierOrbit(basis * math.sqrt(len(basis)), np.zeros(count))
    here, there = series.on_grid(samples), series.on_grid(others, 0.5)
    pushed = own[..., None] * here[:, None, None] + by_source.transpose(0, 2, 3, 1) @ there
    blocks = np.tensordot(here / samples, pushed, (0, 0)) * (scale / scale[:, None])[..., None]
    return data.periods[0] * blocks.transpose(0, 1, 3, 2).reshape(count * len(scale), -1)
