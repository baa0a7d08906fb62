"""`switch` to the branch or curve that is born at a special point."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from contswarm.analysis.arguments import (
    check_direction,
    check_limits,
    check_parameter,
    check_point,
)
from contswarm.analysis.first_nodes import is_unheaded_crossing
from contswarm.analysis.following import Limits, Marks
from contswarm.analysis.meetings import follow_meeting, meetings_at
from contswarm.continuation.assembly import build_branch
from contswarm.continuation.branch import Branch
from contswarm.continuation.branching import both_halves, on_its_branch
from contswarm.continuation.kinds import FIXED_PERIOD
from contswarm.continuation.outcome import StepFailure
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import length, system_at
from contswarm.continuation.recipe import Recipe
from contswarm.continuation.solution_type import NewBranch
from contswarm.continuation.start import Departure, leave
from contswarm.continuation.user_events import TestFunction, UserEvents
from contswarm.discretization.restriction_checks import check_restriction, checked_totals
from contswarm.errors import ConvergenceError, InputError, whole_number
from contswarm.solutions.table import type_of

# Where several modes cross together, not every combination of them starts a branch.
_COMBINATIONS = 24


def switch(
    point: Point,
    parameter: str | None = None,
    bounds: Sequence[float] | None = None,
    direction: int = 0,
    max_period: float | None = None,
    *,
    which: int = 0,
    frequency: float | None = None,
    limits: Limits | None = None,
    marks: Marks | None = None,
    events: Mapping[str, TestFunction] | None = None,
    stop_at: str | Iterable[str] = (),
    progress: bool | None = None,
    **options: Any,
) -> Branch:
    """Follow the new branch at a `BP`, a `PD`, or an equilibrium's `HB`.

    `parameter` and `bounds` default to those of the point's branch. A branch crosses a `BP`, and
    `direction` may pick one half of it; elsewhere there is only one way to go. The other
    arguments are those of `follow`.

    At a centre of a model with `conserved` quantities, follow the family of cycles of the mode
    nearest `frequency`, which may be left out if there is only one mode.

    At a point of codimension two, the result is a curve in the same two parameters: the one that
    is born there, or with `which`, another that meets there. If `parameter` or `bounds` are given
    at a `GH` or `GPD`, it is the one-parameter branch instead.
    """
    point = _at_mode(check_point(point, "switch"), parameter, frequency)
    kind = switch_kind(point)
    directions = check_direction(direction)
    user_events = UserEvents(events, marks, stop_at)
    is_plain = parameter is None and bounds is None
    if meetings := meetings_at(point) if is_plain or not kind else []:
        meeting = meetings[whole_number("which", which, 0, len(meetings) - 1)]
        limits = limits if is_plain else _with_bounds(point, parameter, bounds, limits)
        return follow_meeting(
            meeting, directions, max_period, limits, user_events, progress, options
        )
    if which != 0:
        raise InputError(f"`which` chooses among curves, but none start at {point!r}.")
    if point._details.drift:
        raise InputError(f"The states that start at {point!r} drift, so they are not cycles.")
    solutions = type_of(point)
    if (how := solutions.switch(kind)) is None:
        kinds = " or ".join(filter(solutions.switch, solutions.kinds))
        if not kinds:
            raise InputError(f"switch does not take {point._noun}. Use follow or track.")
        raise InputError(
            f"No branch to switch to starts at {point!r}. On a branch of {point._plural}, switch "
            f"at {kinds}."
        )
    recipe = _recipe(point, kind, how.period(point), parameter, bounds, limits, options)
    if kind == "BP" and point._curve_kind:
        point, recipe = _on_a_branch(point, recipe, is_plain)
    check_restriction(point, {name: recipe.bounds(name) for name in recipe.parameters})
    failures = []
    for attempt in range(_COMBINATIONS if point.multiplicity > 1 else 1 + (kind == "BP")):
        try:
            with np.errstate(all="ignore"):
                new = how.start(recipe, point, attempt)
                checked = check_limits(
                    new.origin, recipe.parameters, recipe.limits, limits, max_period
                )
                system = type_of(new.origin).system(recipe.kind)
                recipe = dataclasses.replace(recipe, system=system or recipe.system, limits=checked)
                departures = _departures(recipe, new, directions if kind == "BP" else [1])
        except StepFailure as failure:
            point.model.native.raise_pending()
            failures.append(failure)
            continue
        origin = new.origin._with(
            label=None,
            _recipe=recipe,
            _settings=recipe.settings,
            _stable=None if kind == "BP" else departures[0].node.stable,
            _heading=None,
        )
        return checked_totals(build_branch(recipe, origin, departures, user_events, progress))
    raise ConvergenceError(f"No branch could be started at {point!r}, because {failures[0]}")


def _with_bounds(
    point: Point, parameter: str | None, bounds: Sequence[float] | None, limits: Limits | None
) -> Limits:
    """The limits of a new curve, with `bounds` on one of its parameters: by default, the second."""
    assert point._recipe is not None
    free = point._recipe.parameters
    name = free[-1] if parameter is None else parameter
    if bounds is None or name not in free:
        names = " and ".join(free)
        raise InputError(f"The curve that starts here is in {names}. Give bounds for one of them.")
    return {**(limits or {}), name: bounds}


def _at_mode(point: Point, parameter: str | None, frequency: float | None) -> Point:
    """`point`, made the start of a conservative family if that is what is asked for."""
    at_mode, conserved = type_of(point).at_mode, [*point.model.conserved]
    if not (at_mode and conserved):
        if frequency is not None:
            raise InputError("frequency picks a mode of an equilibrium of a Model with conserved=.")
        return point
    follows = parameter in conserved and parameter not in point.model.restriction.held
    is_meant = frequency is not None or follows or not switch_kind(point)
    return at_mode(point, frequency) if is_meant else point


def switch_kind(point: Point) -> str | None:
    """The kind of bifurcation at `point`, if a branch that can be followed starts there."""
    kind = point._acting_kind
    is_ready = kind != "BP" or point._heading is not None or is_unheaded_crossing(point)
    return kind if is_ready and type_of(point).switch(kind) else None


def _on_a_branch(point: Point, recipe: Recipe, is_plain: bool) -> tuple[Point, Recipe]:
    """A branch point of a two-parameter curve. Curves of one period cross each other there."""
    assert point._recipe is not None
    if is_plain and point._curve_kind == FIXED_PERIOD:
        return point, dataclasses.replace(point._recipe, settings=recipe.settings)
    try:
        with np.errstate(all="ignore"):
            crossing = on_its_branch(recipe, point)
    except StepFailure as failure:
        raise ConvergenceError(
            f"No branch could be started at {point!r}, because {failure}"
        ) from None
    if crossing.kind != "BP":
        raise InputError(f"No branches cross at {point!r} as {recipe.parameters[0]} varies.")
    return crossing, recipe


def _recipe(
    point: Point,
    kind: str | None,
    period: float,
    parameter: str | None,
    bounds: Sequence[float] | None,
    limits: Limits | None,
    options: Mapping[str, Any],
) -> Recipe:
    """The new branch's recipe, with the limits that it takes over from its parent."""
    parent, solutions = point._recipe, type_of(point)
    assert parent is not None
    name = check_parameter(point, parent.parameters[0] if parameter is None else parameter)
    if kind == "BP" and name not in parent.parameters:
        raise InputError(
            f"The branches cross here as {parent.parameters[0]} varies, so switch in that "
            f"parameter first, and follow in {name} from a point of the new branch."
        )
    inherited = {**parent.spans, **parent.limits}
    if bounds is None:
        bounds = (limits or {}).get(name) or inherited.get(name, (-math.inf, math.inf))
    checked = check_limits(point, (name,), {name: bounds}, None, None)
    if kind == "BP":
        kept = {key: pair for key, pair in parent.limits.items() if key not in parent.parameters}
        checked = {**kept, **checked}
    elif solutions.has_free_period and inherited.get("period", (0, 0))[1] > period:
        checked["period"] = inherited["period"]
    settings = point._settings.inherited().changed(options)
    return Recipe(solutions.branch, settings, None, (name,), checked)


def _departures(recipe: Recipe, new: NewBranch, directions: list[int]) -> list[Departure]:
    """With both halves of a crossing branch, the one toward lower parameter values is first."""
    if new.easier is not None:
        system, heading = new.easier(recipe)
        return [leave(system, system.vector(new.origin), heading)]
    system, origin = system_at(recipe, new.origin), new.origin
    z = system.vector(origin)
    heading = system.heading(origin._with(_heading=new.direction))
    if origin.kind != "BP":
        most = length(system, heading) if new.is_bounded else math.inf
        return [leave(system, z, heading, most=most)]
    halves = both_halves(system, z, heading, system.heading(origin), origin.multiplicity > 1)
    first, second = (h.node.tangent[h.node.system.parameter_place.start] for h in halves)
    if first > 0 > second:
        halves.reverse()
    return [halves[sign > 0] for sign in directions]
