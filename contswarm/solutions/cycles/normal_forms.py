"""A cycle's linearisation, for its normal forms.

It is collocated at Radau points, which damp a fast mode that the mesh does not resolve. Gauss
points would keep it, as a false multiplier near 1.
"""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.models.series import taylor_coefficient
from contswarm.numerics.basis import radau
from contswarm.numerics.bordered import BorderedSolver
from contswarm.numerics.intervals import Intervals, complexified, eliminate_stages
from contswarm.numerics.mesh import node_phases
from contswarm.solutions.normal_forms.operators import Field, Operator, Solver, multiplier
from contswarm.spectra.cycle_data import CycleData

# No orbit has a higher degree, so its polynomials are kept exactly.
_DEGREE = 7
# Into how many pieces each interval is cut in turn, and a bound on the matrices' entries.
_PIECES, _MOST_ENTRIES = (1, 2, 4, 8, 16), 20_000_000
# A jump in a derivative, relative to its size, that quadrature and differences cannot explain.
_JUMP = 1e-5


def cycle_operators(cycle: CycleData) -> Iterator["CycleOperator"]:
    """On the cycle's own mesh, and then on at least one that is finer."""
    entries = len(cycle.orbit.values) * (_DEGREE * len(cycle.scale)) ** 2
    for pieces in _PIECES:
        if pieces <= 2 or pieces * entries < _MOST_ENTRIES:
            yield CycleOperator(cycle, pieces)


class CycleOperator(Operator):
    """L h = h' - A h, where h(period) = exp(i turn) h(0). The samples are the stages."""

    def __init__(self, cycle: CycleData, pieces: int) -> None:
        self._basis = basis = radau(_DEGREE)
        mesh = np.append(node_phases(cycle.orbit.mesh, np.arange(pieces) / pieces), 1.0)
        values, n = cycle.orbit.at(node_phases(mesh, basis.nodes)), len(cycle.scale)
        self.native, self.constants, self.scale = cycle.model.native, cycle.constants, cycle.scale
        self.period, self._steps = cycle.period, np.diff(mesh) * cycle.period
        self.states = values[:, 1:].reshape(-1, n)
        self.weights = np.outer(np.diff(mesh), basis.weights[1:]).ravel()
        # The vector field would do, but on a stiff cycle it magnifies the orbit's error.
        slopes = basis.operator[1:] @ (values[:, 1:] - values[:, :1]) / self._steps[:, None, None]
        self.flow = slopes.reshape(-1, n) / self.scale
        # A mode keeps a forced model's clock, or is orthogonal to the flow in the model's units.
        row = self.flow * self.scale**2
        if cycle.model.forced:
            row[:, :-1] = 0.0
        self.phase_row = row / self.length(row)
        self._linearize()

    def moved(self, shift: FloatArray, constants: FloatArray, neutral: Sequence[Field]) -> Self:
        """A Newton step brings the orbit to the new constants, and shows its own mesh's error."""
        assert self.flow is not None
        rates = self.native.values(self.states, constants) / self.scale
        solve = self.factor(0.0, [*neutral, self.flow], [*neutral, self.phase_row])
        step, factors = solve(rates - self.flow, np.zeros(len(neutral) + 1))
        other = copy.copy(self)
        other._steps = self._steps * (1 - factors[-1])
        other.flow = rates + (self.jacobians @ step[..., None])[..., 0]
        return Operator.moved(other, shift + step, constants, neutral)

    def state_errors(self, generator: np.random.Generator) -> FloatArray:
        """None besides those that `moved` finds. A slow-fast cycle would magnify made-up ones."""
        return np.zeros(self.states.shape)

    def has_kink(self, moving: int) -> bool:
        if self.native.series is not None:
            return self.native.series.has_kink(self.states, self.constants, moving)
        return self._derivative_jumps(1, moving) or self._derivative_jumps(2, moving)

    def _derivative_jumps(self, order: int, moving: int) -> bool:
        """Whether it changes across an interval by other than the integral of its slope."""
        assert self.flow is not None
        probe = np.zeros_like(self.flow)
        probe[:, :moving] = np.random.default_rng(0).uniform(0.5, 1, moving)
        speed = np.abs(self.flow).max()

        def term(power: int, direction: Field) -> Field:
            curves = np.zeros((power, *probe.shape))
            curves[0], curves[1:2] = self.states, direction * self.scale
            return np.array(taylor_coefficient(self.native, curves, self.constants)) / self.scale

        along = self.flow / speed
        ahead, behind = term(order + 1, probe + along), term(order + 1, probe - along)
        pure = term(3, along)[0] if order == 2 else 0.0
        slopes = speed * np.array([(ahead[0] - behind[0]) / 2 - pure, ahead[1] + behind[1]])
        slopes = self._basis.weights[1:] @ slopes.reshape(2, len(self._steps), _DEGREE, -1)
        gains, errors = self._steps[:, None] * slopes
        values = term(2, probe)[0] if order == 2 else (self.jacobians @ probe[..., None])[..., 0]
        ends = values[_DEGREE - 1 :: _DEGREE]
        misfits = np.abs(ends - np.roll(ends, 1, axis=0) - gains)
        # A sample right beside a kink has a large error, which must not excuse the jump.
        allowed = _JUMP * np.abs(values).max() + 10 * np.median(errors, axis=0).max()
        return not (misfits <= allowed).all()

    def _linearize(self) -> None:
        super()._linearize()
        blocks = self.jacobians.reshape(len(self._steps), _DEGREE, *self.jacobians.shape[1:])
        self._intervals = eliminate_stages(self._basis.operator, self._steps, blocks)
        vars(self).pop("_complex_intervals", None)

    @cached_property
    def _complex_intervals(self) -> Intervals:
        return complexified(self._intervals)

    def factor(self, turn: float, columns: Sequence[Field], rows: Sequence[Field]) -> Solver:
        twist = multiplier(turn) * np.eye(len(self.scale))
        shape, count = (len(self._steps), _DEGREE + 1, len(self.scale)), len(rows)
        size = int(np.prod(shape))

        def laid_out(field: Field, factors: Field, extra: Field) -> Field:
            vector = np.zeros(size + len(extra), twist.dtype)
            vector[:size].reshape(shape)[:, 1:] = (factors * field).reshape(shape[0], _DEGREE, -1)
            vector[size:] = extra
            return vector

        steps, weights = np.repeat(self._steps, _DEGREE)[:, None], self.weights[:, None]
        sides = np.zeros((count, size), twist.dtype)
        bottoms = np.zeros((count, size + count), twist.dtype)
        for k, (column, row) in enumerate(zip(columns, rows, strict=True)):
            sides[k] = laid_out(column, steps, np.zeros(0))
            bottoms[k] = laid_out(row, weights, np.zeros(count))
        parts: list[Field] = [sides, bottoms, twist.conj()]
        intervals = self._intervals
        if np.iscomplexobj(twist):
            # Each complex row or column v stands as two real ones, v and i v.
            intervals = self._complex_intervals
            parts = [np.kron(part, [[1], [1j]]).view(float) for part in parts]
        solver = BorderedSolver(self._basis.operator, intervals, parts[0], parts[1], parts[2])

        def solve(load: Field, levels: Field) -> tuple[Field, Field]:
            found = solver.solve(laid_out(load, steps, levels).view(float)).view(twist.dtype)
            return found[:size].reshape(shape)[:, 1:].reshape(load.shape), found[size:]

        return solve
