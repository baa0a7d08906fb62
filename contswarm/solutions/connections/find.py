"""`find_connection`: a homoclinic or heteroclinic orbit, from equilibria, a cycle or a guess."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from contswarm.continuation.details import NO_DETAILS
from contswarm.continuation.outcome import Rejection, StepFailure
from contswarm.continuation.point import Point
from contswarm.continuation.recipe import Recipe
from contswarm.discretization.restriction_checks import check_restriction
from contswarm.errors import ConvergenceError, InputError, unknown_name
from contswarm.solutions.connections.counting import (
    described,
    fold_counts,
    growing_modes,
    is_hyperbolic,
)
from contswarm.solutions.connections.degenerate import with_slow_modes
from contswarm.solutions.connections.goal import Goal
from contswarm.solutions.connections.point import Connection
from contswarm.solutions.connections.search import REACH, Search
from contswarm.solutions.connections.sketches import from_cycle, from_guess
from contswarm.solutions.connections.splitting import SOURCE, TARGET
from contswarm.solutions.connections.system import continued
from contswarm.solutions.cycles.point import Cycle
from contswarm.solutions.equilibria.find import as_guess, find_zero
from contswarm.solutions.equilibria.point import Equilibrium

# An equilibrium within this fraction of the parameter from a fold is taken to be meant as that.
_AT_FOLD = 1e-4
_CYCLE_ADVICE = "Follow the cycle to a longer period or, if it passes two saddles, name one as to=."


def find_connection(
    start: Equilibrium | Cycle,
    parameter: str | None = None,
    *,
    to: Any = None,
    guess: Any = None,
    **options: Any,
) -> Connection:
    """The orbit from the equilibrium `start` back to itself, or `to` another.

    `start` is a saddle, a fold, or a cycle of long period. `to` is an equilibrium, or states near
    one. `parameter` is solved for, and may start some 10% off. Leave it out for a connection that
    persists, such as one from a saddle to a sink. `guess` maps states to text in t, numbers or
    samples. `options` are numerical settings.
    """
    _check_start(start, parameter, guess)
    settings = start._settings.inherited().changed(options)
    recipe = Recipe(continued, settings, None, () if parameter is None else (parameter,))
    check_restriction(start, {name: recipe.bounds(name) for name in recipe.parameters})
    start = start._with(_settings=settings)
    failures: list[StepFailure] = []
    with np.errstate(all="ignore"):
        for goal, rough in _attempts(start, recipe, _target(start, to), guess):
            _check_codimension(goal, parameter)
            search = Search(goal, recipe)
            if found := search.run() if rough is None else search.solve(rough):
                return found
            # A guess may be too rough for Newton's method, and still say which orbit is meant.
            if guess is not None and rough and (found := search.run(like=rough)):
                return found
            failures += search.failures
            if search.persists():
                failures.append(StepFailure(Rejection.UNDETERMINED))
    raise ConvergenceError(_why_none(start, parameter, guess, failures))


def _check_start(start: object, parameter: str | None, guess: Any) -> None:
    if not isinstance(start, Equilibrium | Cycle):
        what = start._noun if isinstance(start, Point) else type(start).__name__
        raise InputError(
            f"find_connection starts from an equilibrium or a cycle of long period, not {what}."
        )
    if start.model.forced or start.model.mean_fields:
        has = "depends on t" if start.model.forced else "has mean fields"
        raise InputError(f"This model {has}, so it has no equilibria for an orbit to connect.")
    if parameter is not None and not (isinstance(parameter, str) and parameter in start.parameters):
        raise unknown_name("parameter", parameter, start.parameters)
    if isinstance(start, Cycle) and guess is not None:
        raise InputError("A cycle is itself the guess. Give guess= with an equilibrium.")


def _target(start: Point, to: Any) -> Equilibrium | None:
    """The equilibrium near `to`, at the start's parameters."""
    if to is None:
        return None
    if isinstance(to, Point) and not (isinstance(to, Equilibrium) and to.model == start.model):
        raise InputError(f"to must be an equilibrium of the same model, or its states, not {to!r}.")
    state = to._values if isinstance(to, Equilibrium) else start.model.state_vector(to)
    if (found := find_zero(as_guess(Equilibrium, start.model, state, start._constants))) is None:
        raise ConvergenceError("No equilibrium was found near `to`, at the start's parameters.")
    return found


def _attempts(
    start: Equilibrium | Cycle, recipe: Recipe, target: Equilibrium | None, guess: Any
) -> Iterator[tuple[Goal, Connection | None]]:
    """What may be meant, most likely first, each with a rough orbit if there is one."""
    if isinstance(start, Cycle):
        yield from from_cycle(start, target)
        return
    for goal in _goals(start, recipe, target):
        yield goal, None if guess is None else from_guess(goal, guess)


def _goals(start: Equilibrium, recipe: Recipe, target: Equilibrium | None) -> Iterator[Goal]:
    is_fold = start._critical_kind == "LP"
    source = start._with(kind=None, label=None, _recipe=None, _details=NO_DETAILS)
    if target is not None and not source._same_solution(target):
        for name, end in (("source", source), ("target", target)):
            if not is_hyperbolic(end):
                raise InputError(f"The {name} has an eigenvalue on the imaginary axis: {end!r}.")
        yield Goal(source, target, (growing_modes(source), growing_modes(target)), False)
        return
    gained = None if target is None else target._values - source._values
    turns = gained if gained is not None and np.abs(gained).max() > np.pi else None
    growing, (fold, shift) = growing_modes(source), _nearby_fold(source, recipe)
    is_saddle = is_hyperbolic(source) and 0 < growing < len(source.eigenvalues) and not is_fold
    goals = [Goal(source, source, (growing, growing), True, turns)] if is_saddle else []
    if fold is not None and shift < (REACH if is_saddle else _AT_FOLD):
        goals.insert(int(shift > _AT_FOLD), Goal(fold, fold, fold_counts(fold), True, turns))
    if not goals:
        values = ", ".join(f"{value:.4g}" for value in np.real_if_close(source.eigenvalues)[:8])
        raise InputError(
            f"A loop needs a saddle, or a fold and a parameter that unfolds it. {start!r} has the "
            f"eigenvalues {values}."
        )
    yield from goals


def _nearby_fold(source: Equilibrium, recipe: Recipe) -> tuple[Equilibrium | None, float]:
    """A fold in the free parameter, and how far off it is as a fraction of that."""
    if recipe.parameters and (fold := with_slow_modes(source, recipe, [0.0])):
        old, new = (point._value(recipe.parameters[0]) for point in (source, fold))
        return fold, abs(new - old) / (abs(old) or 1.0)
    return None, np.inf


def _check_codimension(goal: Goal, parameter: str | None) -> None:
    n, growing = len(goal.source.eigenvalues), goal.growing
    if goal.is_loop and growing[SOURCE] != growing[TARGET]:
        codimension, counts = 1, "A loop to a saddle-node has codimension 1."
    else:
        codimension, counts = 1 + growing[TARGET] - growing[SOURCE], described(goal.source, growing)
    if growing[SOURCE] == 0 or growing[TARGET] == n:
        advice = "No orbit leaves a sink, or arrives at a source."
    elif codimension == (parameter is not None):
        return
    elif codimension < 0:
        advice = "Such orbits come in families, so no one of them is singled out."
    elif codimension == 0:
        advice = f"It persists as {parameter} changes, so give no parameter, and use follow."
    elif codimension == 1:
        advice = "Name one parameter to solve for."
    else:
        advice = "That many parameters would have to be solved for, and only one can be."
    raise InputError(f"{counts} {advice}")


def _why_none(start: Point, parameter: str | None, guess: Any, failures: list[StepFailure]) -> str:
    causes = Counter(failure.cause for failure in failures)
    if Rejection.UNDETERMINED in causes:
        return (
            f"There is a connecting orbit here, but it does not determine {parameter}. It may "
            "persist, as in a conservative or reversible model. Name a parameter that breaks it."
        )
    opening = f"No connecting orbit was found from {start!r}"
    if isinstance(start, Cycle):
        reason = f", because {failures[0]}" if failures else ": it passes near no saddle."
        return f"{opening}{reason} {_CYCLE_ADVICE}"
    if guess is not None:
        return f"{opening} and this guess, because {failures[0]} Try a closer guess, or none."
    span = f", near this value of {parameter}" if parameter else ""
    if not failures:
        seen = "No orbit that was shot came near the target."
    else:
        commonest = StepFailure(causes.most_common(1)[0][0])
        seen = f"Solving from its passes by the target failed, most often because {commonest}"
    return f"{opening}{span}. {seen} Try other parameter values, a long cycle or a guess."
