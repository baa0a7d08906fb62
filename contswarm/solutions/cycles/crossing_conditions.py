"""The conditions for curves of branch points of cycles, and of the onset of a drift."""

import weakref

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.discretization.conditions import Condition, Derivatives, Unknown
from contswarm.discretization.rank_loss import RankBorders, RankLoss
from contswarm.numerics.bordered import BorderedSolver
from contswarm.solutions.cycles.critical_mode import Borders, CriticalMode, curvature, resolve_mode
from contswarm.solutions.cycles.equations import CycleEquations

IMPERFECTION = "imperfection"
# A function's slope at 0 is its imaginary part at i times this, divided by this. The error of the
# formula and that of the rounding are then both near 1e-10.
_COMPLEX_STEP = 2e-5


def _own_count(equations: CycleEquations) -> int:
    """How many rows and unknowns a cycle has besides its orbit. A curve's condition comes last."""
    return sum(condition.row_count for condition in equations.conditions[:-1])


class CycleRankLoss(RankLoss):
    """For the cycle's own equations, on any curve in two parameters."""

    def __init__(
        self,
        equations: CycleEquations,
        derivatives: Derivatives,
        z: FloatArray,
        borders: RankBorders | None = None,
    ) -> None:
        self._equations = weakref.proxy(equations)  # as in `CriticalMode`
        self._derivatives, self._z = derivatives, z
        self._own = _own_count(equations)
        self._used = np.r_[: equations.size + self._own, equations.free.place]
        super().__init__(equations.weights, equations.size, borders)

    def _solve(self, borders: RankBorders) -> None:
        equations, derivatives, size = self._equations, self._derivatives, self._size
        columns = np.vstack([derivatives.columns[self._used[size:] - size], borders.column])
        rows = np.zeros((len(columns), size + len(columns)))
        rows[:, :-1] = np.vstack([derivatives.rows[: self._own], borders.rows])[:, self._used]
        solver = BorderedSolver(
            equations.basis.operator, derivatives.intervals, columns, rows, equations.ends.twist
        )
        loads = np.eye(3, rows.shape[1], rows.shape[1] - 3)
        solved = np.array([solver.solve(load) for load in loads])
        self.vectors, self.left = np.zeros((3, equations.total)), np.zeros(equations.total)
        self.vectors[:, self._used], self.values = solved[:, :-1], solved[:, -1]
        self.left[: size + self._own] = solver.last_inverse_row()[:-3]

    def gradient(self, vector: FloatArray) -> FloatArray:
        coupled = 0, len(self._z) - self._size
        return curvature(self._equations, self._z, vector, self.left, coupled)


class BranchesCross(Condition):
    """See `rank_loss`. The system adds the imperfection to the intervals' residual."""

    unknowns, row_count = [Unknown(IMPERFECTION, np.ones(1), 0.0)], 2

    def __init__(self, borders: RankBorders | None = None) -> None:
        self._borders = borders
        self._last: tuple[FloatArray, CycleRankLoss] | None = None

    def anchored(self, problem: CycleEquations, z: FloatArray) -> "BranchesCross":
        return BranchesCross(self._borders if self._last is None else self._last[1].borders())

    def remeshed(self) -> "BranchesCross":
        return BranchesCross()

    def add_values(self, problem: CycleEquations, z: FloatArray, values: FloatArray) -> None:
        values[:] = self.loss(problem, z).values[:2]

    def add_slopes(
        self, problem: CycleEquations, z: FloatArray, rows: FloatArray, whole: Derivatives
    ) -> None:
        loss = self.loss(problem, z, whole)
        rows[:] = loss.slopes
        whole.columns[problem.places[IMPERFECTION].start - problem.size] = loss.used_borders.column

    def raise_errors(self, problem: CycleEquations, errors: FloatArray) -> None:
        assert self._last is not None
        for vector in self._last[1].vectors[:2]:
            resolve_mode(problem, vector, errors)

    def loss(
        self, problem: CycleEquations, z: FloatArray, whole: Derivatives | None = None
    ) -> CycleRankLoss:
        if self._last is None or self._last[0] is not z:
            whole = whole or problem.derivatives(z, before=self)
            self._last = z, CycleRankLoss(problem, whole, z, self._borders)
            self._borders = self._last[1].used_borders
        return self._last[1]


class DriftStarts(Condition):
    """One of the exponents that the pinned symmetries hold at zero is double.

    Shaking the pins at a rate s takes an unfolding D(s), and D(0) is zero. At the onset of a drift,
    a steady motion takes none either: the matrix D'(0) is singular.
    """

    row_count = 1

    def __init__(self, borders: Borders | None = None) -> None:
        self._borders = borders

    def anchored(self, problem: CycleEquations, z: FloatArray) -> "DriftStarts":
        return DriftStarts(self._borders)

    def add_values(self, problem: CycleEquations, z: FloatArray, values: FloatArray) -> None:
        values[0] = self._mode(problem, problem.derivatives(z, self)).values[1] / _COMPLEX_STEP

    def add_slopes(
        self, problem: CycleEquations, z: FloatArray, rows: FloatArray, whole: Derivatives
    ) -> None:
        rows[0] = self._mode(problem, whole).gradient(z)[1] / _COMPLEX_STEP

    def _mode(self, problem: CycleEquations, whole: Derivatives) -> CriticalMode:
        own = slice(0, _own_count(problem))
        mode = _DriftMode(problem, whole, own, _COMPLEX_STEP, True, self._borders)
        self._borders = mode.borders()
        return mode


class _DriftMode(CriticalMode):
    """The borders are singular vectors of D'(0), over the pins, and g is their singular value."""

    def borders(self) -> Borders:
        return self._pair

    def _solve(self, borders: Borders) -> None:
        size, count = self._equations.size, self._equations.pin_count
        pins = slice(size + 1, size + 1 + count)  # their rows, and the unfolding's place
        column, row = np.zeros(size, complex), np.zeros(size + self._coupled[1] + 1, complex)
        row[-1] = 1.0
        self._factor(Borders(column, row))
        loads = np.eye(count, len(row), pins.start, complex)
        responses = np.array([self._solver.solve(load) for load in loads.view(float)]).view(complex)
        lefts, _, rights = np.linalg.svd(responses[:, pins].imag.T)
        left, right = lefts[:, -1], rights[-1]
        if len(borders.row) == count:  # the pair that was critical before, with its signs
            which = np.abs(rights @ borders.row).argmax()
            left, right = lefts[:, which], rights[which]
            left, right = (
                left * np.sign(left @ borders.column),
                right * np.sign(right @ borders.row),
            )
        self._pair, row[pins] = Borders(left, right), -left
        self._factor(Borders(column, row))
        self._keep(self._solver.solve((right @ loads).view(float)))
