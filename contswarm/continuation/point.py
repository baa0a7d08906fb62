"""What every point of a branch has, whatever kind of solution it is."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, cast, dataclass_transform

import numpy as np

from contswarm.arrays import ComplexArray, FloatArray
from contswarm.continuation.details import NO_DETAILS, Details
from contswarm.continuation.form_limits import check_model, is_slow
from contswarm.continuation.kinds import LABELS, is_bifurcation
from contswarm.continuation.normal_form import (
    DECIDING,
    NO_FORM,
    SUBCRITICAL,
    SUPERCRITICAL,
    NormalForm,
)
from contswarm.continuation.recipe import Recipe
from contswarm.continuation.settings import Settings
from contswarm.errors import ContswarmError, ConvergenceError, InputError, unknown_name
from contswarm.models.model import Model
from contswarm.models.probes import VectorField
from contswarm.models.trajectory import Trajectory
from contswarm.numerics.orbit import wrapped

# Two computations of one solution agree far better than this, relative to its scale.
SAME_POINT = 1e-5
# A value below this, relative to its scale, is within the error of zero.
NEGLIGIBLE = 1e-10
_ROUNDING = 1e-13
# A mode that grows by less than this in a period takes ten thousand periods to show.
NEARLY_NEUTRAL = 1e-4

Class = TypeVar("Class", bound=type)


@dataclass_transform(eq_default=False, kw_only_default=True, frozen_default=True)
def point_class(cls: Class) -> Class:
    """A frozen dataclass that keeps `Point`'s constructor, which takes a third of the time."""
    options = {"init": False, "frozen": True, "eq": False, "repr": False, "kw_only": True}
    return cast(Class, dataclasses.dataclass(**options)(cls))


@point_class
class Point(ABC):
    """A solution of a model at particular parameter values.

    model
        The model that it solves.
    kind, label
        What is special about it, such as "LP", and its name on its branch, such as "LP2". Both
        are None at an ordinary point.
    """

    # The members with a leading underscore are hidden from users. They are all that the rest of
    # the package may ask of a point.

    _noun: ClassVar[str]
    _plural: ClassVar[str]  # names its row in the table of solution types
    _is_continuous: ClassVar[bool] = False  # whether it is a function of continuous time
    _kinds_with_forms: ClassVar[tuple[str, ...]] = ()  # those that `_normal_form` takes
    # If not, `stable` means nothing and is always None, and it starts no simulation.
    _has_stability: ClassVar[bool] = True

    model: Model
    kind: str | None = None
    label: str | None = None
    _constants: FloatArray  # the parameters, then the mean fields
    _scale: FloatArray  # a typical size of each state
    _settings: Settings
    _recipe: Recipe | None = None  # the branch that this point was found on
    _details: Details = NO_DETAILS
    _stable: bool | None = None  # if the run has worked it out already
    _heading: FloatArray | None = None  # at a branch point, the unscaled tangent of its branch

    if not TYPE_CHECKING:  # which checks the fields that each call gives

        def __init__(self, **fields: Any) -> None:
            object.__setattr__(self, "__dict__", fields)

    def _with(self, **changes: Any) -> Self:
        """With some fields changed, and nothing kept of what was computed from the old ones."""
        fields = vars(self) | changes
        for name in fields.keys() - self.__dataclass_fields__.keys():
            del fields[name]
        return type(self)(**fields)

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter's value."""
        return dict(zip(self.model.parameters, self._constants.tolist(), strict=False))

    @cached_property
    def stable(self) -> bool | None:
        """Whether no perturbation grows; None where that cannot be told.

        At a special point, the critical mode is ignored.
        """
        if self._details.undecided:
            return None
        return self._judge_stability() if self._stable is None else self._stable

    @property
    def frequency(self) -> float | None:
        """The angular frequency of the critical mode, at a Hopf or torus point."""
        return self._details.frequency

    @property
    def multiplicity(self) -> int:
        """How many eigenvalues, or complex pairs, cross together here."""
        return self._details.multiplicity

    @property
    def event(self) -> str | None:
        """At a `UZ` point, the name of the event or mark that it belongs to."""
        return self._details.event

    @cached_property
    def normal_form(self) -> NormalForm:
        """The coefficients of its normal form by name, with their `errors`.

        It is empty at a kind of point that has none. Where they cannot be computed, the error
        says why.
        """
        # A point that is special on a curve has the curve's form, unless it has one of its own.
        kinds = (self._critical_kind, self._acting_kind)
        kind = next((kind for kind in kinds if kind in self._kinds_with_forms), kinds[0])
        return self._checked_form(kind, False)

    @cached_property
    def criticality(self) -> str | None:
        """At an `HB`, `PD` or `TR` point or a pitchfork: "supercritical" or "subcritical".

        None at any other, and where the deciding coefficient is unknown or within its error.
        """
        name = DECIDING.get(self._critical_kind or "")
        try:
            form = self.normal_form if name else NO_FORM
        except ContswarmError:
            return None
        if name is None or name not in form or not abs(form[name]) > form.errors[name]:
            return None
        return SUPERCRITICAL if form[name] < 0 else SUBCRITICAL

    @property
    def _has_criticality(self) -> bool:
        """Whether it is of a kind that may be told supercritical from subcritical."""
        kind = self._critical_kind
        is_plain = not (self.model.mean_fields or self.model.levels)
        return kind in DECIDING and kind in self._kinds_with_forms and is_plain

    @property
    def _is_slow_to_classify(self) -> bool:
        """Whether its criticality would keep a table or a picture waiting."""
        if not self._has_criticality or self.model.definition.functions_lost:
            return False
        n = self._samples().shape[1]
        return is_slow(self.model, self._unknown_count(), n, self._is_continuous)

    @property
    def _shown_criticality(self) -> str | None:
        return None if self._is_slow_to_classify else self.criticality

    def _cubic_coefficient(self) -> tuple[float, float] | None:
        """c on a curve of doublings, or Re d on one of torus points, and its error: quickly."""
        kind = self._acting_kind
        if kind not in ("PD", "TR"):
            return None
        try:
            form, name = self._checked_form(kind, True), DECIDING[kind]
        except ContswarmError:
            return None
        return (form[name], form.errors[name]) if form else None

    def _checked_form(self, kind: str | None, is_quick: bool) -> NormalForm:
        """The reasons for a refusal are clauses, which are made into a sentence here."""
        if kind is None:
            return NO_FORM
        try:
            if not self._kinds_with_forms:
                raise InputError(f"none is computed for {self._plural}")
            check_model(self.model)
            if kind not in self._kinds_with_forms:
                return NO_FORM
            if self.multiplicity > 1:
                raise InputError(f"{self.multiplicity} modes cross together there")
            return self._normal_form(kind, is_quick)
        except (InputError, ConvergenceError) as error:
            reason = str(error).rstrip(".")
            raise type(error)(f"No normal form is given for {self!r}: {reason}.") from None

    def _normal_form(self, kind: str, is_quick: bool) -> NormalForm:
        """As a point of this `kind`. If `is_quick`, the errors may be larger, and less sure."""
        return NO_FORM

    @property
    def _is_nearly_neutral(self) -> bool:
        """Whether it is the Hopf point of a mode that hardly grows or decays on either side."""
        strength = self._details.strength
        return strength is not None and strength * self._period < NEARLY_NEUTRAL

    @property
    def _hardly_grows(self) -> bool:
        """Whether it has mean fields, and its fastest mode is nearly neutral."""
        rate = self._rates().get("growth_rate") if self.model.mean_fields else None
        return rate is not None and abs(rate) * self._period < NEARLY_NEUTRAL

    @property
    def _is_marginal(self) -> bool:
        """Whether it has a mode that cannot be neutral, but is too slow to have a sign."""
        return False

    @property
    def _caveat(self) -> str | None:
        """What a branch that starts here must say of its accuracy."""
        return None

    def _why_not_isolated(self) -> str | None:
        """A sentence, if it is shown to be one of a continuum of solutions."""
        return None

    def _rates(self) -> dict[str, float | None]:
        """The columns of a table that come from its spectrum."""
        return {}

    @property
    def _curve_kind(self) -> str | None:
        """The kind of the two-parameter curve that this point was found on, if any."""
        return self._recipe.kind if self._recipe else None

    @property
    def _acting_kind(self) -> str | None:
        """The kind by which it is tracked, or switched at: its curve's, if it is ordinary there."""
        is_ordinary = self.kind is None or LABELS[self.kind].is_on_curve
        return (self._curve_kind if is_ordinary else None) or self.kind

    @property
    def _critical_kind(self) -> str | None:
        """The bifurcation that it is, by its own label or by that of its curve."""
        return next(filter(is_bifurcation, (self.kind, self._curve_kind)), None)

    def _critical_margin(self, exponents: ComplexArray) -> float:
        """A growth rate that the critical modes of a special point stay below. Zero at any other.

        They are on the axis only to the accuracy of the point's place, so they are picked out as
        the nearest to where they belong.
        """
        if not (self._critical_kind and len(exponents)):
            return 0.0
        count, angle, _ = LABELS[self._critical_kind]
        gaps = 0.0 if angle is None else np.abs(exponents.imag) - angle
        nearest = np.argsort(np.hypot(exponents.real, gaps))[: count * self.multiplicity]
        return 2 * float(np.abs(exponents.real[nearest]).max())

    @property
    def _field(self) -> VectorField:
        """The function of `_samples` that the solution's equations are made of."""
        return self.model.native

    @property
    def _period(self) -> float:
        """What `max_period` limits. Zero if the solution has none."""
        return 0.0

    @property
    def _winding(self) -> FloatArray:
        """What each state gains in a period."""
        return np.zeros(len(self.model.states))

    def _parameter_sizes(self) -> dict[str, float]:
        """The scales of the free parameters of its branch."""
        recipe = self._recipe
        return {n: recipe.size(n, self._value(n)) for n in recipe.parameters} if recipe else {}

    def _comparable(self, other: "Point") -> "Point":
        """This solution in the form that `other` would have, if their branches meet here."""
        return self

    def _value(self, name: str) -> float:
        """The parameter, or other quantity, of this name."""
        if name in self.model.parameters:
            return self._constants.item(list(self.model.parameters).index(name))
        if name not in (values := self._quantities()):
            raise unknown_name("quantity", name, values | self.parameters)
        return values[name]

    def _is_value_at(self, name: str) -> bool:
        """Whether `name` is a state's value at a time, such as `u(0.5)`, that `_value` can give."""
        return False

    def _shown_parameter(self, name: str) -> float:
        """A parameter's value, with rounding error about zero shown as zero."""
        value = self._value(name)
        size = self._recipe.size(name, 0.0) if self._recipe and self.kind else 0.0
        return 0.0 if abs(value) < _ROUNDING * size else value

    def _with_parameter(self, name: str, value: float) -> Self:
        """Round a parameter that was solved for to the value that was asked."""
        if name not in self.model.parameters:
            return self
        constants = self._constants.copy()
        constants[list(self.model.parameters).index(name)] = value
        return self._with(_constants=constants)

    def _undecided(self) -> Self:
        """This point, with no verdict on its stability."""
        details = self._details._replace(undecided=True)
        return self._with(_details=details, _stable=None)

    def _coincides(self, other: "Point", sizes: Mapping[str, float]) -> bool:
        """Whether `other` is the same solution. `sizes` are the free parameters' scales."""
        if not isinstance(other, type(self)):
            return False
        return self._shares_parameters(other, sizes) and self._same_solution(other)

    def _shares_parameters(self, other: "Point", sizes: Mapping[str, float]) -> bool:
        theirs = other.parameters
        return all(
            abs(value - theirs[name]) <= SAME_POINT * sizes.get(name, abs(value))
            for name, value in self.parameters.items()
        )

    def _difference(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """`first - second` for states on the last axis, with angles taken the short way."""
        difference = first - second
        angles = list(self._field.angle_indices)
        difference[..., angles] = wrapped(difference[..., angles])
        return difference

    def __repr__(self) -> str:
        free = self._recipe.parameters if self._recipe else self.model.parameters
        shown = {name: self._shown_parameter(name) for name in free} | self._shown()
        values = ", ".join(f"{name}={value:.8g}" for name, value in shown.items())
        title = " ".join(filter(None, [type(self).__name__, self.label]))
        return f"<{title}: {values}>"

    @abstractmethod
    def _samples(self) -> FloatArray:
        """The states (count, n) that the solution passes through, in order."""

    @abstractmethod
    def _path(self) -> Trajectory:
        """The visible states in time, as finely as a picture needs."""

    @abstractmethod
    def _outline(self) -> FloatArray:
        """The values (count, n) that stand for each state in a bifurcation diagram."""

    @abstractmethod
    def _norm(self) -> float:
        """The root mean square of the state's Euclidean length."""

    @abstractmethod
    def _solves_model(self, within: float) -> bool:
        """Whether it meets the model's equations `within` this fraction of the states' scales."""

    @abstractmethod
    def _unknown_count(self) -> int:
        """How many numbers describe it on a branch, besides the free parameters."""

    @abstractmethod
    def _sizes(self) -> FloatArray:
        """What the values alone say of each state's scale."""

    @abstractmethod
    def _shown(self) -> dict[str, float]:
        """The quantities, with those that are only rounding error shown as zero."""

    @abstractmethod
    def _quantities(self) -> dict[str, float]:
        """The numbers, besides parameters, that `Branch.at` can solve for."""

    @abstractmethod
    def _columns(self) -> dict[str, float]:
        """This point's numbers in a table, besides its parameters."""

    @abstractmethod
    def _judge_stability(self) -> bool | None: ...

    @abstractmethod
    def _same_solution(self, other: Self) -> bool: ...
