"""`Model`: a system of ordinary differential equations with named states and parameters."""

import math
from collections.abc import Collection, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.errors import InputError
from contswarm.models import declarations as declared
from contswarm.models import graph, parser
from contswarm.models.compiled import CompiledModel
from contswarm.models.expressions import as_text
from contswarm.models.forcing import TIME, TURN, find_period
from contswarm.models.graph import Node
from contswarm.models.limits import MAX_CONSTANTS, MAX_STATES
from contswarm.models.native import NativeModel

# The hidden last state of a forced model. No user's name contains a space.
_CLOCK = "forcing clock"


class Model:
    """The equations x' = f(x, parameters, mean fields, t). Immutable."""

    def __init__(
        self,
        equations: Any,
        parameters: Mapping[Any, float] | None = None,
        *,
        angles: Any = (),
        mean_fields: Mapping[Any, Any] | None = None,
        initial: Any = None,
        positive: Any = (),
        forcing_period: Any = None,
        outputs: Mapping[Any, Any] | None = None,
    ) -> None:
        rates = declared.named("state", equations)
        fields, extras = (
            declared.named("mean field", mean_fields),
            declared.named("output", outputs),
        )
        self._states = tuple(rates)
        self._parameters = declared.numbers("parameter", parameters)
        self._constants = (*self._parameters, *fields)
        if not 1 <= len(rates) <= MAX_STATES:
            raise InputError(f"A model has from 1 to {MAX_STATES} states, not {len(rates)}.")
        if len(self._constants) > MAX_CONSTANTS:
            raise InputError(f"A model has at most {MAX_CONSTANTS} parameters and mean fields.")
        declared.check_distinct(
            {
                "a state": rates,
                "a parameter": self._parameters,
                "a mean field": fields,
                "an output": extras,
            }
        )
        self._angles = declared.among("state", angles, self._states)
        self._positive = declared.among("parameter", positive, self._parameters)
        self._initial = dict.fromkeys(rates, 0.0) | declared.state_values(initial, self._states)
        self.parameter_vector()
        self._has_time = TIME not in (*rates, *self._constants)
        names = dict.fromkeys([*rates, *self._constants, TIME])
        self._equations, self._rows = _read("equation for", rates, names)
        self._mean_fields, averaged = _read(
            "mean field", fields, [n for n in names if n not in fields]
        )
        self._rows += averaged
        self._outputs, self._output_rows = _read("output", extras, names)
        self._forced = self._has_time and TIME in graph.variables(self._rows)
        self._period_text, self._period = None, None
        if forcing_period is not None:
            texts, (self._period,) = _read(
                "option", {"forcing_period": forcing_period}, self._parameters
            )
            self._period_text = texts["forcing_period"]
        elif self._forced:
            self._period = find_period(self._rows, [*rates, *fields])

    @property
    def states(self) -> tuple[str, ...]:
        return self._states

    @property
    def parameters(self) -> Mapping[str, float]:
        return MappingProxyType(self._parameters)

    @property
    def equations(self) -> Mapping[str, str]:
        return MappingProxyType(self._equations)

    @property
    def mean_fields(self) -> Mapping[str, str]:
        return MappingProxyType(self._mean_fields)

    @property
    def outputs(self) -> Mapping[str, str]:
        return MappingProxyType(self._outputs)

    @property
    def initial(self) -> Mapping[str, float]:
        return MappingProxyType(self._initial)

    @property
    def angles(self) -> tuple[str, ...]:
        return self._angles

    @property
    def positive(self) -> tuple[str, ...]:
        return self._positive

    @property
    def forced(self) -> bool:
        return self._forced

    def forcing_period(self, parameters: Mapping[str, float] | None = None) -> float:
        if not self._forced:
            raise InputError("The model does not depend on t, so it has no forcing period.")
        if self._period is None:
            raise InputError("The model depends on t, but not in a form known to be periodic.")
        values = dict(zip(self._parameters, self.parameter_vector(parameters), strict=True))
        period = graph.evaluate(self._period, values)
        if not 0 < period < math.inf:
            raise InputError(f"The forcing period must be positive and finite, not {period:g}.")
        return period

    def parameter_vector(self, overrides: Mapping[str, float] | None = None) -> FloatArray:
        values = self._parameters | declared.numbers("parameter", overrides, self._parameters)
        for name in self._positive:
            if values[name] <= 0:
                raise InputError(f"Parameter {name!r} must be positive, not {values[name]:g}.")
        return np.array(list(values.values()), dtype=float)

    def state_vector(self, state: Any = None) -> FloatArray:
        return np.array(list((self._initial | declared.state_values(state, self._states)).values()))

    @cached_property
    def native(self) -> NativeModel:
        angles = tuple(self._states.index(name) for name in self._angles)
        if not self._forced:
            return CompiledModel(self._rows, self._states, self._constants, angles)
        count = len(self._states)
        speed = graph.ONE if self._period is None else TURN / self._period
        rows = graph.substitute(self._rows, {TIME: graph.variable(_CLOCK) / speed})
        rows.insert(count, speed)
        angles += () if self._period is None else (count,)
        return CompiledModel(rows, (*self._states, _CLOCK), self._constants, angles)

    def to_dict(self) -> dict[str, Any]:
        return {
            "equations": dict(self._equations),
            "parameters": dict(self._parameters),
            "angles": list(self._angles),
            "mean_fields": dict(self._mean_fields),
            "initial": dict(self._initial),
            "positive": list(self._positive),
            "forcing_period": self._period_text,
            "outputs": dict(self._outputs),
        }

    @staticmethod
    def from_dict(description: Mapping[str, Any]) -> "Model":
        return Model(**description)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model.from_dict, (self.to_dict(),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and repr(self.to_dict()) == repr(other.to_dict())

    def __hash__(self) -> int:
        return hash(repr(self.to_dict()))


def _read(
    what: str, expressions: Mapping[str, Any], names: Collection[str]
) -> tuple[dict[str, str], list[Node]]:
    texts, nodes = {}, []
    for name, expression in expressions.items():
        try:
            texts[name] = as_text(expression, names)
            nodes.append(parser.read(texts[name], names))
        except InputError as error:
            raise InputError(f"In the {what} {name!r}: {error}") from None
    return texts, nodes
