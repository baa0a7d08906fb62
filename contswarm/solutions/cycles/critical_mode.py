"""The test function that vanishes where a cycle has a neutral mode, and its gradient.

A mode v solves the linearised equations L v = 0, and ends as `exp(i angle)` times its start.
With borders b and c near the left and right null vectors, the solution g of

    | L   b | | v |   | 0 |
    | c'  0 | | g | = | 1 |

vanishes exactly when such a mode exists. L shares its stage elimination with the cycle's own
Jacobian, so g costs little more than one solve. Its gradient is -psi (dL/dz) v, where psi is
the last row of the inverse.
"""

import cmath
import weakref
from typing import Any, NamedTuple

import numpy as np

from contswarm.arrays import AnyArray, FloatArray
from contswarm.discretization.conditions import Condition, Derivatives, Unknown
from contswarm.numerics.bordered import BorderedSolver
from contswarm.numerics.curvature import collocation_curvature
from contswarm.numerics.intervals import complexified
from contswarm.numerics.mesh import roughness
from contswarm.numerics.mode_borders import mode_problem, next_borders, twisted
from contswarm.numerics.sensitivity import arbitrary
from contswarm.solutions.cycles.equations import CycleEquations

ANGLE = "angle"
_ANGLE = Unknown(ANGLE, np.ones(1), 1.0)
# The mode may be this many times rougher than the orbit: only its superconvergent part counts.
_MODE_ALLOWANCE = 30.0
# The units of real and of complex numbers.
_REAL, _COMPLEX = np.ones(1), np.array([1, 1j])
_STILL = np.zeros(0)


class Borders(NamedTuple):
    """Over the orbit's entries alone."""

    column: AnyArray
    row: AnyArray


class NeutralMode(Condition):
    """g = 0, for a `multiplier` of 1 or -1. With None, the multiplier's angle is an unknown.

    `coupled` is as for `CriticalMode`.
    """

    def __init__(
        self, multiplier: float | None, coupled: slice, borders: Borders | None = None
    ) -> None:
        self._multiplier, self._coupled, self._borders = multiplier, coupled, borders
        self.unknowns = [_ANGLE] if multiplier is None else []
        self.row_count = 1 + len(self.unknowns)
        # The residual and the Jacobian need the same factorisation, so the last is kept.
        self._last: tuple[FloatArray, CriticalMode] | None = None

    def anchored(self, problem: CycleEquations, z: FloatArray) -> "NeutralMode":
        borders = self._borders if self._last is None else self._last[1].borders()
        return NeutralMode(self._multiplier, self._coupled, borders)

    def remeshed(self) -> "NeutralMode":
        return NeutralMode(self._multiplier, self._coupled)

    def add_values(self, problem: CycleEquations, z: FloatArray, values: FloatArray) -> None:
        values[:] = self.mode(problem, z, None).values

    def add_slopes(
        self, problem: CycleEquations, z: FloatArray, rows: FloatArray, whole: Derivatives
    ) -> None:
        rows[:] = self.mode(problem, z, whole).gradient(z)

    def raise_errors(self, problem: CycleEquations, errors: FloatArray) -> None:
        assert self._last is not None
        resolve_mode(problem, self._last[1].vector, errors)

    def mode(
        self, problem: CycleEquations, z: FloatArray, whole: Derivatives | None
    ) -> "CriticalMode":
        if self._last is None or self._last[0] is not z:
            whole = whole or problem.derivatives(z, before=self)
            turn = self._multiplier or z[problem.places[ANGLE].start]
            oscillates = self._multiplier is None
            mode = CriticalMode(problem, whole, self._coupled, turn, oscillates, self._borders)
            self._borders, self._last = mode.used_borders, (z, mode)
        return self._last[1]


class CriticalMode:
    """The bordered problem at one `z`.

    `coupled` picks the unknowns after the orbit that vary with the mode, and their equations.
    `turn` is the multiplier: the float 1 or -1, or a complex number's angle if `oscillates`.
    """

    def __init__(
        self,
        equations: CycleEquations,
        derivatives: Derivatives,
        coupled: slice,
        turn: float,
        oscillates: bool,
        borders: Borders | None,
        seed: int = 0,
    ) -> None:
        # The equations keep their last mode. A circle would hold its storage until a collection.
        self._equations, self._derivatives = weakref.proxy(equations), derivatives
        self._coupled = coupled.start, coupled.stop - coupled.start
        self._twist: Any = turn
        self._intervals, self._wave, self.units = derivatives.intervals, _STILL, _REAL
        if oscillates:
            self._twist, self.units = cmath.exp(1j * turn), _COMPLEX
            self._intervals = complexified(derivatives.intervals)
            self._wave = _COMPLEX[:0]
            if coupled.stop:  # the mean fields oscillate with the mode
                self._wave = np.exp(1j * turn * equations.phases).repeat(equations.n)
        if borders is None:
            numbers = arbitrary(2 * equations.size, seed).astype(self.units.dtype)
            self._solve(Borders(*numbers.reshape(2, -1)))
            borders = self.borders()
        self.used_borders = borders
        self._solve(borders)

    def _solve(self, borders: Borders) -> None:
        load = self._factor(borders)
        load[-len(self.units)] = 1.0
        self._keep(self._solver.solve(load))

    def _factor(self, borders: Borders) -> FloatArray:
        """Returns a load of zeros."""
        equations, derivatives, parts = self._equations, self._derivatives, len(self.units)
        columns, rows = mode_problem(
            derivatives.columns, derivatives.rows, self._coupled, *borders, self._wave, parts
        )
        twist = twisted(self._twist, equations.n, parts)
        self._solver = BorderedSolver(
            equations.basis.operator, self._intervals, columns, rows, twist
        )
        self._left: AnyArray | None = None
        self._gradient: FloatArray | None = None
        return np.zeros(rows.shape[1])

    def _keep(self, response: FloatArray) -> None:
        """`values` is g, as one real number or two."""
        self.values = response[-len(self.units) :]
        self.vector: AnyArray = response if self.units is _REAL else response.view(complex)

    @property
    def left(self) -> AnyArray:
        """psi."""
        if self._left is None:
            last = self._solver.last_inverse_row()
            # The real solver's last unknown is the imaginary part of g.
            self._left = last if self.units is _REAL else 1j * last.view(complex).conj()
        return self._left

    def borders(self) -> Borders:
        """Borders for a nearby point."""
        equations = self._equations
        return Borders(*next_borders(equations.weights, equations.size, self.left, self.vector))

    def gradient(self, z: FloatArray) -> FloatArray:
        """The derivatives of `values` by `z`."""
        if self._gradient is None:
            equations = self._equations
            gradient = curvature(equations, z, self.vector, self.left, self._coupled, self._wave)
            if self.units is _COMPLEX and ANGLE in equations.places:
                gradient[equations.places[ANGLE].start] = self._slope_by_angle()
            self._gradient = gradient.view(float).reshape(len(z), -1).T
        return self._gradient

    def _slope_by_angle(self) -> complex:
        (count, nodes, n), size = self._equations.shape, self._equations.size
        left, mode, last = self.left, self.vector, (count - 1) * nodes * n
        slope = self._twist * left[last : last + n].dot(mode[:n])
        if len(self._wave):
            coupled, wave = slice(self._coupled[0], sum(self._coupled)), self._wave
            *_, columns, rows = self._derivatives
            through_fields = left[:size] * mode[size:-1].dot(columns[coupled]) * wave
            through_fields -= left[size:-1].dot(rows[coupled, :size]) * mode[:size] / wave
            slope -= through_fields.dot(self._equations.phases.repeat(n))
        return 1j * slope

    def overtone(self, load: AnyArray) -> AnyArray:
        """The response to a complex `load` on the intervals that turns twice as far as the mode."""
        equations, unbordered = self._equations, np.zeros((0, 2 * len(load)))
        twist = twisted(self._twist**2, equations.n, 2)
        solver = BorderedSolver(
            equations.basis.operator, self._intervals, unbordered, unbordered, twist
        )
        return solver.solve(load.view(float)).view(complex)


def resolve_mode(problem: CycleEquations, mode: AnyArray, errors: FloatArray) -> None:
    """Raise the intervals' errors to those of a `mode` of unit length."""
    rough = roughness(problem.basis.top_coefficient, problem.orbit(mode).view(float))
    np.maximum(errors, rough / _MODE_ALLOWANCE, out=errors)


def curvature(
    equations: CycleEquations,
    z: FloatArray,
    mode: AnyArray,
    left: AnyArray,
    coupled: tuple[int, int],
    wave: AnyArray = _STILL,
) -> AnyArray:
    """-psi (dL/dz) v, for a `mode` v that solves the linearised equations of the intervals.

    See `collocation_curvature`.
    """
    native, units = equations.native, _COMPLEX if wave.dtype.kind == "c" else _REAL
    address = native.second_address_for(equations.active)
    gradient = collocation_curvature(
        equations._layout, address, z, mode, left, coupled, wave, units
    )
    native.raise_pending()
    return gradient
