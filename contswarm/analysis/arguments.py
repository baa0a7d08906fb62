"""Checks of the arguments that `follow`, `track`, `switch` and `explore` share."""

import math
from collections.abc import Mapping
from typing import Any

from contswarm.continuation.point import Point
from contswarm.errors import InputError, finite_number, positive_number, unknown_name
from contswarm.solutions.table import type_of

Bounds = tuple[float, float]


def check_point(point: object, verb: str) -> Point:
    """`point`, if it is one."""
    if not isinstance(point, Point):
        raise InputError(
            f"{verb} starts from a solution, such as an equilibrium or a cycle, not from "
            f"{type(point).__name__}. Get one from a find_ function, milling_cycle or a branch."
        )
    return point


def check_parameter(point: Point, name: str) -> str:
    """`name`, if the model has such a parameter."""
    if not isinstance(name, str) or name not in point.model.parameters:
        raise unknown_name("parameter", name, point.model.parameters)
    return name


def check_direction(direction: int) -> list[int]:
    """The directions to follow, in order."""
    if isinstance(direction, bool) or direction not in (-1, 0, 1):
        raise InputError(f"direction must be -1, 0 (both ways) or 1, not {direction!r:.60}.")
    return [int(direction)] if direction else [-1, 1]


def check_limits(
    point: Point,
    free: tuple[str, ...],
    bounds: Mapping[str, Any],
    limits: Mapping[str, Any] | None,
    max_period: float | None,
) -> dict[str, Bounds]:
    """All the bounds of a run, by name. The start must lie within them."""
    if not isinstance(limits or {}, Mapping):
        raise InputError("limits must map names to (low, high) pairs.")
    checked = {}
    for name, pair in {**(limits or {}), **bounds}.items():
        if not (name in free or name in point._quantities() or point._is_value_at(name)):
            raise unknown_name("quantity to limit", name, [*free, *point._quantities()])
        checked[name] = _pair(point, name, pair)
    if max_period is not None and point._period:
        longest = positive_number("max_period", max_period)
        if longest < point._period * (1 - 1e-12):
            raise InputError(f"The period is {point._period:.8g} already, above max_period.")
        if type_of(point).has_free_period:
            checked["period"] = (checked.get("period", (0.0,))[0], longest)
    return checked


def _pair(point: Point, name: str, pair: Any) -> Bounds:
    try:
        first, second = pair
    except (TypeError, ValueError):
        raise InputError(f"The bounds of {name} must be two numbers, not {pair!r:.60}.") from None
    low, high = sorted(
        float(end) if end in (math.inf, -math.inf) else finite_number(f"A bound of {name}", end)
        for end in (first, second)
    )
    if low == high:
        raise InputError(f"The bounds of {name} are both {low:g}, which leaves no room to move.")
    if name in point.model.positive and -math.inf < low < 0:
        raise InputError(f"{name} must be positive, so its lower bound cannot be {low:g}.")
    value = point._value(name)
    slack = 1e-12 * abs(value)
    if not low - slack <= value <= high + slack:
        raise InputError(
            f"The start, {name}={value:.8g}, is outside its bounds ({low:g}, {high:g})."
        )
    return low, high
