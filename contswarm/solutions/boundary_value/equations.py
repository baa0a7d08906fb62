"""The discretised equations of a boundary-value problem.

unknowns    orbit     | log length | last state | unknown parameters | a curve's own | free ones
equations   intervals | length     | boundary   | integrals          | a curve's own | last row
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre

from contswarm.arrays import FloatArray
from contswarm.continuation.recipe import Recipe
from contswarm.discretization.collocation import Collocation
from contswarm.discretization.conditions import Condition, Derivatives, Ends, Unknown
from contswarm.numerics.collocation import FLAT
from contswarm.numerics.mesh import evaluate
from contswarm.numerics.two_point import (
    end_slopes,
    end_values,
    local_errors,
    nearest_scales,
    probes,
    row_scales,
)

END, UNKNOWNS = "end", "unknowns"
# Gauss quadrature errs by less than this times an integrand's last Legendre coefficients, raised
# to the ratio of the two's orders.
_QUADRATURE = 1e-3
# Beside a layer, a state is far below its range, and its boundary value there should still have
# its digits. So it is measured against its own size down to the first fraction of its range, but
# no error below the second fraction is asked for, which would be rounding.
_SMALLEST_SHARE, _FINEST = 0.02, 1e-11
# The conditions' rows are sized again once a scale has changed by this factor.
_UNBALANCED = 32.0


class Slopes(NamedTuple):
    """The entries of the Jacobian, or of its change, before any elimination."""

    steps: FloatArray
    jacobians: FloatArray
    columns: FloatArray
    rows: FloatArray


class Boundary(Ends):
    """The last state is an unknown. The interval has its length, and the user's conditions hold."""

    keeps_slopes = False

    def __init__(self, point: Any) -> None:
        n, count = len(point._scale), point.problem._native_ends.rows
        self.twist, self.row_count = np.zeros((n, n)), 1 + count
        self.unknowns = (Unknown(END, nearest_scales(point._scale), 0.0),)

    def end(self, problem: "BoundaryEquations", z: FloatArray) -> FloatArray:
        return z[problem.places[END]]

    def add_values(self, problem: "BoundaryEquations", z: FloatArray, values: FloatArray) -> None:
        end_values(problem._layout, problem._end_layout, z, values)

    def add_slopes(
        self, problem: "BoundaryEquations", z: FloatArray, rows: FloatArray, whole: Any
    ) -> None:
        end_slopes(problem._layout, problem._end_layout, z, whole.columns, rows)


class Integrals(Condition):
    """The integrands average to zero. The unknown parameters are declared here too."""

    keeps_slopes = False

    def __init__(self, point: Any) -> None:
        problem, sizes = point.problem, nearest_scales(point._unknown_scale)
        self.row_count = len(problem.integrals)
        self.spreads = np.ones(self.row_count)
        if problem.unknowns:
            self.unknowns = (Unknown(UNKNOWNS, sizes, 1.0, problem._unknown_indices),)


class BoundaryEquations(Collocation):
    """`scales` are those of the states and then of the unknown parameters.

    `point` is a `BoundaryValueSolution`, or a guess at one. A curve brings further `conditions`.
    """

    def __init__(self, recipe: Recipe, point: Any, conditions: Sequence[Condition] = ()) -> None:
        self.problem = problem = point.problem
        own = [Integrals(point), *conditions]
        super().__init__(recipe, point, point._mesh, Boundary(point), own, problem._native)
        ends, self._has_curve = problem._native_ends, bool(conditions)
        addresses = ends.values_address, ends.jacobian_address
        self._end_layout = (*addresses, math.log(problem._length), np.ones(ends.rows))
        # How many unknowns after the orbit, and how many rows, the problem has by itself.
        self.own_count = 1 + self.n + len(problem.unknowns)
        self._balanced_at: FloatArray | None = None  # the scales that the rows were sized for
        self.pace = np.ones(self.n)  # multiplies the rates, on the way to a hard problem
        self._floor = max(_SMALLEST_SHARE, _FINEST / recipe.settings.tolerance)

    @classmethod
    def posed(cls, point: Any) -> tuple[Self, FloatArray]:
        """With no free parameter, and `point` as their vector. A sweep poses one problem often."""
        memo, settings = point.problem._native_ends.memo, point._settings
        if (first := memo.get(key := (cls, settings.degree, settings.tolerance))) is None:
            first = memo[key] = cls(Recipe(cls, settings), point)
        equations = first.__copy__()
        equations._constants = point._constants
        equations._fixed_layout = first._fixed_layout._replace(constants=point._constants)
        sizes = np.concatenate([first._own_sizes[:1], point._scale, point._unknown_scale])
        equations._own_sizes = nearest_scales(sizes)
        equations._lay_out(point._mesh, equations.scales[: first.n], None)
        equations._balance(z := equations.vector(point))
        return equations, z

    @property
    def scales(self) -> FloatArray:
        return self._own_sizes[1 : self.own_count]

    @property
    def unknown_place(self) -> slice:
        return slice(self.size + 1 + self.n, self.size + self.own_count)

    def rescaled(self, mesh: FloatArray, scales: FloatArray | None, sizes: Any = None) -> Self:
        """As `changed`, but with the unknown parameters' scales too. None keeps what there is."""
        if scales is None:
            return self.changed(mesh, self.scale, sizes)
        other = self.__copy__()
        other._own_sizes = self._own_sizes.copy()
        other.scales[:] = scales
        if self._balanced_at is not None:
            ratios = (scales / self._balanced_at).tolist()
            if max(ratios) > _UNBALANCED or min(ratios) < 1 / _UNBALANCED:
                other._balanced_at = None
        return other.changed(mesh, scales[: self.n], self.free.sizes if sizes is None else sizes)

    def stretched(self, z: FloatArray, length: float) -> tuple[Self, FloatArray]:
        """The problem on an interval of another `length`, and `z` stretched to fit that."""
        other, z, start = self.__copy__(), z.copy(), self.problem.interval[0]
        other._end_layout = (*self._end_layout[:2], math.log(length), self._end_layout[3])
        z[self.size] = math.log(length)
        if self.problem._has_clock:
            self.orbit(z)[..., -1] = (start + length * self.phases) / self.scale[-1]
            z[self.size + self.n] = (start + length) / self.scale[-1]
        return other, z

    def anchored(self, z: FloatArray) -> Self:
        if self._balanced_at is not None and not self._has_curve:
            return self
        other = super().anchored(z)
        if other._balanced_at is None:
            other._balance(z)
        return other

    def _balance(self, z: FloatArray) -> None:
        """Bring the conditions' rows to size one, whatever their units. The solver mixes them."""
        spreads, count = self._end_layout[-1], len(self._end_layout[-1])
        factors = row_scales(self.slopes(z).rows[1 : self.own_count])
        self._end_layout = (*self._end_layout[:-1], spreads * factors[:count])
        if self.problem.integrals:
            fixed = self._fixed_layout
            self._fixed_layout = fixed._replace(spreads=fixed.spreads * factors[count:])
            self._layout = (*self._fixed_layout, self.widths, self.scale, self.active_sizes)
        self._balanced_at = self.scales

    def vector(self, point: Any) -> FloatArray:
        """A solution's unknowns, with zeros for a curve's own."""
        z = np.zeros(self.total)
        np.divide(self.carried(point, point._values), self.scale, self.orbit(z))
        z[self.size] = self._end_layout[2]
        z[self.places[END]] = point._last / self.scale
        if len(self.active):
            z[self.active_place] = point._constants[self.active] / self.active_sizes
        return z

    def carried(self, point: Any, values: FloatArray) -> FloatArray:
        """`values` on the mesh of `point`, at this mesh's nodes."""
        if point._mesh is self.mesh and values.shape == self.shape:
            return values
        return evaluate(point._mesh, point._basis.nodes, values, self.phases.ravel()).reshape(
            self.shape
        )

    def value_row(self, state: int, time: float) -> FloatArray:
        """The row whose product with `z` is a scaled state at a time inside the interval."""
        phase, nodes = (time - self.problem.interval[0]) / self.problem._length, self.basis.nodes
        i = int(np.searchsorted(self.mesh[1:-1], phase))
        row, cardinals = np.zeros(self.total), np.eye(len(nodes))[None]
        self.orbit(row)[i, :, state] = evaluate(
            self.mesh[i : i + 2], nodes, cardinals, np.array([phase])
        )[0]
        return row

    def residual(self, z: FloatArray) -> FloatArray:
        residual = super().residual(z)
        self.native.raise_pending()
        return residual

    def slopes(self, z: FloatArray) -> Slopes:
        """Without a curve's own rows."""
        slopes = Slopes(*self._unreduced(z, self._layout))
        end_slopes(self._layout, self._end_layout, z, slopes.columns, slopes.rows)
        return slopes

    def unknown_reach(self, z: FloatArray) -> FloatArray:
        """How far each scaled unknown must move to weigh as much as the states do in an equation.

        That is its natural size, which its value cannot show if that is zero. NaN if it has none.
        """
        _, _, columns, rows = self.slopes(z)
        own, rows = slice(1 + self.n, self.own_count), np.abs(rows[1 : self.own_count])
        in_rates = np.abs(columns[own]).sum(axis=1) / self.shape[1]
        by_states = rows[:, : self.unknown_place.start].sum(axis=1, keepdims=True)
        shares = rows[:, self.unknown_place] / np.where(by_states > 0, by_states, math.inf)
        effects = np.maximum(in_rates, shares.max(axis=0))
        return 1 / np.where(effects > 0, effects, math.nan)

    def examined(self, z: FloatArray, whole: Derivatives) -> tuple[FloatArray, float, FloatArray]:
        """Each interval's error, the greatest stiffness, and the magnitudes for `scales`."""
        table, factor = probes(self.shape[1] - 1), self.basis.error_factor
        errors, stiffness, magnitudes = local_errors(
            self._layout, table, factor, self._floor, self.pace, whole.jacobians, z
        )
        self.native.raise_pending()
        if self.problem.integrals:
            np.maximum(errors, self._quadrature_errors(z), out=errors)
        for condition in self.conditions if self._has_curve else ():
            condition.raise_errors(self, errors)
        if self.problem.unknowns:
            magnitudes = np.concatenate([magnitudes, np.abs(z[self.unknown_place])])
        return errors, stiffness, magnitudes

    def _quadrature_errors(self, z: FloatArray) -> FloatArray:
        """An integrand may vary faster than any state does."""
        m, stages = self.shape[1] - 1, self.orbit(z)[:, 1:] * self.scale
        values = self.native.values(stages, self.constants(z))[..., self.n :]
        sizes = np.maximum(np.abs(values).max(axis=(0, 1)), FLAT * self._fixed_layout.spreads)
        if (table := self.native.memo.get(key := ("last coefficient", m))) is None:
            polynomials = legendre.legvander(2 * self.basis.nodes[1:] - 1, m - 1)
            table = self.native.memo[key] = np.linalg.inv(polynomials)[-1]
        return _QUADRATURE * (np.abs(table @ values) / sizes).max(axis=1) ** (2 * m / (m - 1))
