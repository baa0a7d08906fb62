"""`Equilibrium`: a state at rest."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from contswarm.arrays import ComplexArray, FloatArray
from contswarm.continuation.normal_form import NormalForm
from contswarm.continuation.point import point_class
from contswarm.discretization.algebraic_point import AlgebraicPoint
from contswarm.discretization.levels import with_own_levels
from contswarm.errors import warn
from contswarm.models.limits import MAX_DENSE_STATES, check_dense
from contswarm.models.probes import VectorField, is_finite
from contswarm.solutions.equilibria.absent import WithoutAbsentInputs
from contswarm.solutions.equilibria.degeneracy import why_singular
from contswarm.solutions.equilibria.normal_forms import cubic_coefficient, equilibrium_form
from contswarm.solutions.normal_forms.estimate import Estimator
from contswarm.solutions.normal_forms.operators import Operator, RestOperator
from contswarm.spectra.dense import Eigenvalues, eigenvalues_of

if TYPE_CHECKING:
    from contswarm.spectra.sparse import Rightmost

# An eigenvalue this near the rate of a total's pull, relative to that, is the pull's own.
_PULLS = 1e-8
# Of a model with more states than the first, a point is printed with only so many.
_MANY_STATES, _STATES_SHOWN = 100, 6


@point_class
class Equilibrium(AlgebraicPoint):
    """An equilibrium, with its eigenvalues."""

    _noun, _plural = "an equilibrium", "equilibria"
    _kinds_with_forms = ("LP", "BP", "HB", "CP", "BT", "GH", "ZH", "HH")

    def __init__(self, **fields: Any) -> None:
        object.__setattr__(self, "__dict__", fields)
        if self.model.levels:
            fields["_constants"] = with_own_levels(self)

    def _quantities(self) -> dict[str, float]:
        following = [k for k in self.model.conserved if k not in self.model.restriction.held]
        return self.state | {name: self.parameters[name] for name in following}

    def _columns(self) -> dict[str, float]:
        return self._quantities()

    @cached_property
    def eigenvalues(self) -> ComplexArray:
        """Largest real part first, without the zeros of totals and accumulators.

        Above 1000 states they are only the rightmost: all that are unstable, and up to ten more.
        """
        is_whole = len(self._values) <= MAX_DENSE_STATES
        values = self._eigenvalues.values if is_whole else self._leading_eigenvalues()
        if is_whole and self.model.restriction.pull_rates:
            jacobian = self._jacobian_within_totals()
            exist = np.isfinite(jacobian).all()
            values = eigenvalues_of(jacobian).values if exist else values[: len(jacobian)]
        values = values[np.lexsort((-values.imag, -values.real))]
        values.flags.writeable = False
        return values

    @cached_property
    def lyapunov_coefficient(self) -> float | None:
        """The first Lyapunov coefficient at a Hopf point: negative if it is supercritical.

        It is Re(c1) / frequency, for an eigenvector of unit Euclidean length.
        """
        if not self.frequency:
            return None
        native, scale = self.model.native, self._scale
        with np.errstate(all="ignore"):  # NaN says that the model has no third derivative here
            cubic, _ = cubic_coefficient(
                native, self._values, self._constants, scale, self.frequency
            )
        return cubic.real / self.frequency

    @property
    def _field(self) -> VectorField:
        native = self.model.native
        return WithoutAbsentInputs(native) if self._is_steep_at_zero else native

    @cached_property
    def _is_steep_at_zero(self) -> bool:
        if self._values.all() or len(self._values) > MAX_DENSE_STATES:
            return False
        return not is_finite(self.model.native, self._values, self._constants)

    @cached_property
    def _spectrum(self) -> "Eigenvalues | Rightmost":
        """The eigenvalues that decide its stability."""
        return self._rightmost if self._sparse else self._eigenvalues

    @cached_property
    def _eigenvalues(self) -> Eigenvalues:
        if not self._sparse:
            return super()._eigenvalues
        from contswarm.spectra.sparse import whole_spectrum

        check_dense(len(self._values), "The whole spectrum")
        slopes = self._sparse.slopes(self._values, self._constants, self._scale)
        return whole_spectrum(slopes, self._scale)

    @cached_property
    def _rightmost(self) -> "Rightmost":
        from contswarm.spectra.sparse import rightmost

        assert self._sparse is not None
        slopes = self._sparse.slopes(self._values, self._constants, self._scale)
        return rightmost(slopes, self._scale)

    def _leading_eigenvalues(self) -> ComplexArray:
        values, noise, edge = self._rightmost
        if not self._rightmost.is_counted:
            warn("These eigenvalues are only some of the rightmost: unstable ones may be missing.")
        for rate in self.model.restriction.pull_rates:
            values = values[np.abs(values + rate) > _PULLS * rate]
        # Left of the edge the list may have gaps, so it goes on there only to show a stable one.
        certain = values[values.real >= edge]
        return certain if (certain.real < -noise).any() else values

    def __repr__(self) -> str:
        text, count = super().__repr__(), len(self._values)
        if count <= _MANY_STATES:
            return text
        return (
            f"{text[: text.index(f', {self.model.states[_STATES_SHOWN]}=')]}, ... ({count} states)>"
        )

    def _jacobian_within_totals(self) -> FloatArray:
        """The scaled Jacobian, with the accumulators and one state of each total eliminated."""
        model, jacobian = self.model, self._scaled_jacobian()
        pulled = [model.states.index(name) for name in model.restriction.pulled]
        gone = {*model.restriction.pulled, *model.accumulators}
        kept = [index for index, name in enumerate(model.states) if name not in gone]
        weights = model.weights(self.parameters)
        if model.levels:
            rows = [model.levels.names.index(k) for k in (*model.totals, *model.restriction.held)]
            weights = model.levels.gradients(self._values, self._constants)[rows]
        weights = weights * self._scale
        responses = np.linalg.solve(weights[:, pulled], weights[:, kept])
        return jacobian[np.ix_(kept, kept)] - jacobian[np.ix_(kept, pulled)] @ responses

    def _normal_form(self, kind: str, is_quick: bool) -> NormalForm:
        native = self.model.native
        operator: Operator
        if kind == "BT":
            check_dense(len(self._values), "that of a BT")
        if self._sparse and kind != "BT":
            from contswarm.solutions.equilibria.large_forms import SparseRestOperator

            operator = SparseRestOperator(native, self._values, self._constants, self._scale)
        else:
            operator = RestOperator(native, self._field, self._values, self._constants, self._scale)
        estimator = Estimator(self, lambda: [operator], is_quick)
        return equilibrium_form(estimator, kind, self.frequency, self._spectrum.values)

    @property
    def _is_marginal(self) -> bool:
        return bool((np.abs(self._spectrum.values) <= self._spectrum.noise).any())

    @property
    def _caveat(self) -> str | None:
        return self._rightmost.blur() if self._sparse else None

    def _why_not_isolated(self) -> str | None:
        return None if self._critical_kind else why_singular(self, [self])

    def _judge_stability(self) -> bool | None:
        return self._spectrum.verdict(self._critical_margin(self._spectrum.values))
