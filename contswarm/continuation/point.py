"""What every point of a branch has, whatever kind of solution it is."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Protocol, Self

from contswarm.arrays import FloatArray
from contswarm.continuation.settings import Settings
from contswarm.errors import unknown_name
from contswarm.models.model import Model
from contswarm.numerics.orbit import wrapped

# Two computations of one solution agree far better than this, relative to its scale.
SAME_POINT = 1e-5
# A value below this, relative to its scale, is within the error of zero.
NEGLIGIBLE = 1e-10
_ROUNDING = 1e-13


class Curve(Protocol):
    """What a point knows of the branch that it was found on."""

    @property
    def kind(self) -> str | None:
        """The kind of point that a two-parameter curve consists of."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """The free parameters."""

    @property
    def limits(self) -> Mapping[str, tuple[float, float]]:
        """The bounds on parameters and other quantities."""

    @property
    def settings(self) -> Settings: ...

    def size(self, name: str, value: float) -> float:
        """The scale of a free parameter near `value`."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Point(ABC):
    """A solution of a model at particular parameter values.

    `kind` and `label` are None at an ordinary point. The fields with a leading underscore are
    what the engine needs to start again from here.
    """

    model: Model
    kind: str | None = None
    label: str | None = None
    _constants: FloatArray  # the parameters, then the mean fields
    _scale: FloatArray  # a typical size of each state
    _settings: Settings
    _family: Curve | None = None  # the branch that this point was found on
    _details: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    _stable: bool | None = None  # if the run has worked it out already
    _heading: FloatArray | None = None  # at a branch point, the unscaled tangent of its branch

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter's value."""
        return dict(zip(self.model.parameters, self._constants.tolist(), strict=False))

    @cached_property
    def stable(self) -> bool | None:
        """Whether no perturbation grows; None where the spectrum cannot be trusted."""
        if self._details.get("undecided"):
            return None
        return self._judge_stability() if self._stable is None else self._stable

    @property
    def frequency(self) -> float | None:
        """The angular frequency of the critical mode, at a Hopf or torus point."""
        return self._details.get("frequency")

    @property
    def multiplicity(self) -> int:
        """How many eigenvalues, or complex pairs, cross together here."""
        return int(self._details.get("multiplicity", 1))

    @property
    def event(self) -> str | None:
        """At a `UZ` point, the name of the event or mark that it belongs to."""
        return self._details.get("event")

    def _value(self, name: str) -> float:
        """The parameter, or other quantity, of this name."""
        values = self._quantities() | self.parameters
        if name not in values:
            raise unknown_name("quantity", name, values)
        return values[name]

    def _shown_parameter(self, name: str) -> float:
        """A parameter's value, with rounding error about zero shown as zero."""
        value = self._value(name)
        size = self._family.size(name, 0.0) if self._family and self.kind else 0.0
        return 0.0 if abs(value) < _ROUNDING * size else value

    def _with_parameter(self, name: str, value: float) -> Self:
        """Round a parameter that was solved for to the value that was asked."""
        if name not in self.model.parameters:
            return self
        constants = self._constants.copy()
        constants[list(self.model.parameters).index(name)] = value
        return dataclasses.replace(self, _constants=constants)

    def _undecided(self) -> Self:
        """This point, with no verdict on its stability."""
        details = {**self._details, "undecided": True}
        return dataclasses.replace(self, _details=details, _stable=None)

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
        angles = list(self.model.native.angle_indices)
        difference[..., angles] = wrapped(difference[..., angles])
        return difference

    def __repr__(self) -> str:
        free = self._family.parameters if self._family else self.model.parameters
        shown = {name: self._shown_parameter(name) for name in free} | self._shown()
        values = ", ".join(f"{name}={value:.8g}" for name, value in shown.items())
        title = " ".join(filter(None, [type(self).__name__, self.label]))
        return f"<{title}: {values}>"

    @abstractmethod
    def _samples(self) -> FloatArray:
        """The states (count, n) that the solution passes through, in order."""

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
