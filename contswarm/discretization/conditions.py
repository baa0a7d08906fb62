"""Conditions: the equations that make the orbits of a collocation problem isolated.

Each declares its unknowns, which follow the orbit and its duration in `z`, and how many rows it
has. A problem is a list of them, so any that make sense together can be combined.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.numerics.collocation import fill_phase_row
from contswarm.numerics.intervals import Intervals

_identity = functools.cache(np.eye)


class Unknown(NamedTuple):
    """A group of unknowns. If `constants` are given, these stand for those of the model."""

    name: str
    sizes: FloatArray  # what each is divided by
    weight: float  # in the length of a step; zero if it follows from the others
    constants: Sequence[int] = ()


class Derivatives(NamedTuple):
    """The Jacobian, in the pieces that the solver takes."""

    steps: FloatArray  # (intervals,): durations
    jacobians: FloatArray  # (intervals, m, n, n), scaled
    intervals: Intervals
    columns: FloatArray  # (unknowns after the orbit, orbit size)
    rows: FloatArray  # (unknowns after the orbit, all unknowns)


class Condition:
    """By default it adds nothing. `problem` is the `Collocation` that it belongs to.

    With `spreads`, its last rows start as minus the averages of the model's further functions,
    divided by those. One that `is_linear` gives its rows once for each anchor, and the kernels
    apply them. Its other methods are for the rest, which are asked for values and slopes at each z.
    """

    unknowns: Sequence[Unknown] = ()
    row_count = 0
    is_linear = False
    keeps_slopes = True  # whether it may keep what `add_slopes` is shown, which is then not reused
    spreads: FloatArray = np.zeros(0)

    def anchored(self, problem: Any, z: FloatArray) -> "Condition":
        """With its reference quantities taken at `z`."""
        return self

    def remeshed(self) -> "Condition":
        """Without anything that belongs to one mesh or scaling."""
        return self

    def add_linear(self, problem: Any, anchor: FloatArray, rows: FloatArray) -> None:
        """Add to its own `rows` the factors of `z`, and last the constant term."""

    def add_values(self, problem: Any, z: FloatArray, values: FloatArray) -> None:
        """Add the residual to its own `values`."""

    def add_slopes(self, problem: Any, z: FloatArray, rows: FloatArray, whole: Derivatives) -> None:
        """Add the derivatives to its own `rows`. The `whole` has the earlier conditions' too."""

    def raise_errors(self, problem: Any, errors: FloatArray) -> None:
        """Raise the intervals' errors to those of anything else that the mesh must resolve."""


class Ends(Condition, ABC):
    """Where the last interval arrives. Its derivative by the orbit's start is `twist` (n, n)."""

    twist: FloatArray

    @abstractmethod
    def end(self, problem: Any, z: FloatArray) -> FloatArray:
        """An array that starts with the scaled state."""


class Periodicity(Ends):
    """The orbit ends where it began, but for what each state gains by `winding`."""

    def __init__(self, winding: FloatArray) -> None:
        self.twist, self._winding = (
            _identity(len(winding)),
            winding if any(winding.tolist()) else None,
        )

    def end(self, problem: Any, z: FloatArray) -> FloatArray:
        return z if self._winding is None else z[: problem.n] + self._winding / problem.scale


class FixedDuration(Condition):
    """The orbit takes a given time."""

    row_count, keeps_slopes = 1, False

    def __init__(self, duration: float) -> None:
        self._logarithm = math.log(duration)

    def add_values(self, problem: Any, z: FloatArray, values: FloatArray) -> None:
        values[0] = z[problem.size] - self._logarithm

    def add_slopes(self, problem: Any, z: FloatArray, rows: FloatArray, whole: Derivatives) -> None:
        rows[0, problem.size] = 1.0


class Phase(Condition):
    """The integral phase condition: no shift in time brings the orbit nearer to its anchor.

    An orbit that `has_clock` as its last state is tied to that, so its time zero stays the model's.
    """

    row_count, is_linear = 1, True

    def __init__(self, has_clock: bool) -> None:
        self._has_clock = has_clock

    def add_linear(self, problem: Any, anchor: FloatArray, rows: FloatArray) -> None:
        if self._has_clock:
            problem.orbit(rows[0])[..., -1] = problem.quadrature
            rows[0, -1] = -rows[0, :-1].dot(anchor)
        else:
            fill_phase_row(problem.scratch, problem.basis.weights, anchor, rows)
