"""What can go on an axis of a branch's picture, and what goes there by default."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.branch import Branch
from contswarm.errors import InputError, unknown_name
from contswarm.models.model import Model
from contswarm.systems.cycle_point import Cycle

# A state that moves by less than this fraction of its scale would show only rounding.
_STILL = 1e-6


def quantity_names(model: Model) -> list[str]:
    """Every name that some branch of `model` could have on an axis."""
    extremes = [f"{end}({state})" for state in model.states for end in ("max", "min")]
    own = ["period", "frequency", "error"]
    return [*model.parameters, *model.states, *model.mean_fields, *own, *extremes]


def series(branch: Branch, quantity: Any) -> list[FloatArray]:
    """The values along `branch`: none if it has no such quantity, and two for a cycle's state."""
    if callable(quantity):
        return [np.array([_called(quantity, point) for point in branch])]
    first = branch[0]
    if quantity not in (known := quantity_names(first.model)):
        raise unknown_name("quantity to plot", quantity, known)
    if quantity in first.parameters or quantity in first._quantities():
        return [np.array([point._value(quantity) for point in branch])]
    if quantity == "frequency":
        values = np.array([point.frequency for point in branch], float)
        return [values] if np.isfinite(values).any() else []
    if not isinstance(first, Cycle):
        return series(branch, quantity[4:-1]) if quantity.endswith(")") else []
    names = [f"max({quantity})", f"min({quantity})"] if quantity in first.state else [quantity]
    rows = [point._columns() for point in branch]
    return [np.array([row[name] for row in rows]) for name in names]


def axis_name(quantity: Any, branches: Sequence[Branch]) -> str:
    if callable(quantity):
        return getattr(quantity, "__name__", "").replace("<lambda>", "")
    cycles = any(isinstance(b[0], Cycle) and quantity in b[0].model.states for b in branches)
    return f"{quantity} (cycles: min and max)" if cycles else quantity


def default_axes(branches: Sequence[Branch], x: Any, y: Any) -> tuple[Any, Any]:
    """Fill in whichever of `x` and `y` is None."""
    free = branches[0].free_parameters
    if x is None:
        x = next((name for name in reversed(free) if name != y), free[0])
    if y is None:
        y = next((name for name in free if name != x), None) or _telling_quantity(branches)
    return x, y


def _telling_quantity(branches: Sequence[Branch]) -> str:
    """The first state that varies and does not wind, unless the period says more."""
    points = [point for branch in branches for point in branch]
    model = points[0].model
    cycles = [point for point in points if isinstance(point, Cycle)]
    if model.mean_fields:
        return next(iter(model.mean_fields)) if model.forced else "period"
    for index, name in enumerate(model.states):
        if any(point.model.states != model.states for point in points):
            break
        if not any(cycle._orbit.winding[index] for cycle in cycles):
            values = np.hstack([values for branch in branches for values in series(branch, name)])
            if np.ptp(values) > _STILL * points[0]._scale[index]:
                return name
    return "period" if len(cycles) == len(points) else model.states[0]


def _called(function: Any, point: Any) -> float:
    result = function(point)
    try:
        return float(result)
    except (TypeError, ValueError):
        raise InputError(f"A function on an axis returned {result!r:.60}, not a number.") from None
