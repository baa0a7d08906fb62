"""Residuals and spectra computed without contswarm, each with an estimate of its own error."""

import functools
from typing import NamedTuple

import numpy as np
import sympy
from scipy.integrate import solve_ivp

import contswarm as cs

# The families' states are of order 0.01 to 100. One far below that is zero with rounding in it.
LEAST_SIZE = 1e-3
# Ten times the relative error that contswarm's Newton iteration may leave in a state.
STATE_ERROR = 1e-9
# The rounding in an eigenvalue, relative to the largest, with room for poor conditioning.
EIGENVALUE_ERROR = 1e-11
# A cycle is only promised to 1e-6, so no logarithm of a multiplier is taken to be better.
MULTIPLIER_ERROR = 1e-6
# The gap between two computations only samples the error, and may be small by chance.
SAFETY = 10
# Each cycle is integrated twice, as (pieces, relative tolerance), from different restarts.
RUNS = (48, 1e-8), (72, 1e-9)
# A piece that grows by more than about e^3 leaves the cycle. So the pieces multiply with each
# such rise in period × fastest growth rate, up to a limit beyond which no residual is given.
GROWTH, MOST_FINER = 60, 40
# The pieces are multiplied into this many factors. One product would lose the small multipliers.
FACTORS = 6
# The logarithm of the widest ratio between two eigenvalues of one matrix that can be resolved.
ROUNDED_ROOT = 25


class Spectrum(NamedTuple):
    """Eigenvalues, or logarithms of the nontrivial multipliers, with imaginary parts >= 0.

    `residual` is how far the point is from solving the equations, relative to its size.
    """

    values: np.ndarray
    errors: np.ndarray
    residual: float

    @property
    def unstable(self):
        """How many modes grow; None if any is within its error of neutral."""
        decided = (np.abs(self.values.real) > self.errors).all()
        return int((self.values.real > 0).sum()) if decided else None


class Equations:
    """A study's equations, read and differentiated by sympy."""

    def __init__(self, study):
        self.forced, self.parameters = study.forced, list(study.parameters)
        names = {name: sympy.Symbol(name) for name in ["t", *study.equations, *study.parameters]}
        field = sympy.Matrix([sympy.sympify(text, names) for text in study.equations.values()])
        jacobian = field.jacobian([names[name] for name in study.equations])
        self._entries = sympy.lambdify(list(names.values()), [*field, *jacobian], cse=True)

    def spectrum(self, point):
        with np.errstate(all="ignore"):
            return self._cycle(point) if isinstance(point, cs.Cycle) else self._rest(point)

    def _evaluate(self, point, times, states):
        """The rates (k, n) and Jacobians (k, n, n) at states (k, n)."""
        k, n = states.shape
        entries = np.empty((k, n + n * n))
        values = (point.parameters[name] for name in self.parameters)
        for i, entry in enumerate(self._entries(times, *states.T, *values)):
            entries[:, i] = entry
        return entries[:, :n], entries[:, n:].reshape(k, n, n)

    def _rest(self, point):
        state = np.array(list(point.state.values()))
        size = np.abs(state) + LEAST_SIZE
        nearby = np.vstack([state, state + STATE_ERROR * np.diag(size)])
        rates, jacobians = self._evaluate(point, 0.0, nearby)
        values, *others = np.linalg.eigvals(jacobians)
        errors = sum(np.abs(values[:, None] - other).min(axis=1) for other in others)
        fastest = np.abs(values).max()
        # A row of the Jacobian vanishes at a transcritical point, so it cannot be the only scale.
        residual = np.abs(rates[0]) / (np.abs(jacobians[0]) @ size + fastest * size)
        upper = values.real + 1j * np.abs(values.imag)
        return Spectrum(upper, errors + EIGENVALUE_ERROR * fastest, residual.max())

    def _cycle(self, cycle):
        phases = np.linspace(0, 1, 32)
        jacobians = self._evaluate(cycle, phases * cycle.period, cycle.states_at(phases))[1]
        growth = cycle.period * max(np.linalg.eigvals(jacobians).real.max(), 0)
        finer = min(1 + int(growth / GROWTH), MOST_FINER)
        first, (transfers, flow, residual) = (
            self._pieces(cycle, finer * pieces, tolerance) for pieces, tolerance in RUNS
        )
        logs, leak = self._floquet(transfers, flow)
        # Both runs rest on one orbit, so also see what an error of the size of its own can do.
        noise = residual * np.random.default_rng(0).normal(size=(3, *transfers.shape))
        others = [first[:2], *((shaken, flow) for shaken in transfers * (1 + noise))]
        gaps = np.max([np.abs(self._floquet(*other)[0] - logs) for other in others], axis=0)
        errors = np.nan_to_num(SAFETY * (gaps + leak) + MULTIPLIER_ERROR, nan=np.inf)
        # A root this far below the largest is rounding, and all that is known is a bound on it.
        errors[(logs.real < logs[0].real - FACTORS * ROUNDED_ROOT) & (logs.real > -10)] = np.inf
        return Spectrum(logs, errors, residual if finer < MOST_FINER else np.nan)

    def _pieces(self, cycle, pieces, tolerance):
        """Each piece's matrix and first rates, in units of the states' sizes, and the residual."""
        phases, size = _restarts(cycle, pieces)
        times, states = phases * cycle.period, cycle.states_at(phases)
        ends, transfers = self._integrate(cycle, times, states[:-1], size, tolerance)
        transfers = transfers * size / size[:, None]
        # A piece magnifies the error that it starts with.
        misses = np.abs(ends - states[1:]) / size / (1 + np.abs(transfers).sum(axis=2))
        return transfers, self._evaluate(cycle, times[:-1], states[:-1])[0] / size, misses.max()

    def _floquet(self, transfers, flow):
        """The logarithms of the nontrivial multipliers, and the error of the trivial one."""
        if self.forced:
            return _log_eigenvalues(transfers), 0.0
        # The flow is the trivial mode. In bases that begin with it, the rest is a corner block.
        bases = np.linalg.qr(flow[:, :, None], mode="complete")[0]
        turned = np.roll(bases, -1, axis=0).transpose(0, 2, 1) @ transfers @ bases
        return _log_eigenvalues(turned[:, 1:, 1:]), abs(np.log(np.abs(turned[:, 0, 0])).sum())

    def _integrate(self, cycle, times, starts, size, tolerance):
        """Every piece at once, each in a time that runs from 0 to 1: its end and its matrix."""
        k, n = starts.shape
        durations = np.diff(times)

        def rates(fraction, packed):
            y = packed.reshape(k, n, n + 1)
            field, jacobians = self._evaluate(cycle, times[:-1] + fraction * durations, y[..., 0])
            both = np.concatenate([field[..., None], jacobians @ y[..., 1:]], axis=2)
            return (durations[:, None, None] * both).ravel()

        first = np.concatenate([starts[..., None], np.tile(np.eye(n), (k, 1, 1))], axis=2)
        # The floor is low because a population may sink far and still decide the multipliers.
        floor = np.broadcast_to(1e-4 * tolerance * size[:, None] / np.r_[1, size], first.shape)
        run = solve_ivp(rates, (0, 1), first.ravel(), "DOP853", rtol=tolerance, atol=floor.ravel())
        last = run.y[:, -1].reshape(first.shape) + (0 if run.success else np.nan)
        return last[..., 0], last[..., 1:]


def _restarts(cycle, pieces):
    """Phases from 0 to 1, spread by time and by arclength alike, and each state's size."""
    grid = np.linspace(0, 1, 1001)
    states = cycle.states_at(grid)
    size = np.abs(states).max(axis=0) + LEAST_SIZE
    length = np.r_[0, np.linalg.norm(np.diff(states / size, axis=0), axis=1).cumsum()]
    measure = grid + length / max(length[-1], 1)
    return np.interp(np.linspace(0, measure[-1], pieces + 1), measure, grid), size


def _log_eigenvalues(matrices):
    """Those of the product of (k, n, n) matrices, largest first, without forming it.

    The block-cyclic matrix of m factors has as its eigenvalues every m-th root of each.
    """
    n = matrices.shape[1]
    cyclic = np.zeros((FACTORS, n, FACTORS, n))
    for i, group in enumerate(np.split(matrices, FACTORS)):
        cyclic[(i + 1) % FACTORS, :, i] = functools.reduce(np.matmul, group[::-1])
    if not np.isfinite(cyclic).all():
        return np.full(n, np.nan + 0j)
    roots = np.linalg.eigvals(cyclic.reshape(FACTORS * n, -1))
    roots = roots[np.argsort(-np.abs(roots))][FACTORS // 2 :: FACTORS]
    angles = np.angle(np.exp(1j * FACTORS * np.angle(roots)))
    return FACTORS * np.log(np.abs(roots)) + 1j * np.abs(angles)
