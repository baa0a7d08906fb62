"""`find_solution`: Newton's method from a rough guess, on meshes that adapt to what it finds."""

import contextlib
import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.outcome import Rejection, StepFailure, StopReason
from contswarm.continuation.recipe import UNSEEN
from contswarm.continuation.settings import Settings
from contswarm.discretization.mesh_control import MeshControl
from contswarm.discretization.scaling import state_scale
from contswarm.errors import ConvergenceError, InputError, warn
from contswarm.numerics.mesh import halved
from contswarm.solutions.boundary_value.easing import Posed, lengthened, quickened
from contswarm.solutions.boundary_value.equations import BoundaryEquations
from contswarm.solutions.boundary_value.guesses import LAYER, Guess, read_guess, with_layers
from contswarm.solutions.boundary_value.modes import raise_to_modes
from contswarm.solutions.boundary_value.newton import moved, newton
from contswarm.solutions.boundary_value.point import BoundaryValueSolution, solution_at
from contswarm.solutions.boundary_value.problem import BoundaryValueProblem
from contswarm.solutions.boundary_value.scales import seen_scales
from contswarm.solutions.boundary_value.sensitivity import NEARLY_SINGULAR, response, whole_error
from contswarm.solutions.boundary_value.system import mesh_control

_USUAL = Settings()
# A coarse mesh may have no solution near the guess, so the search starts on this many meshes.
_STARTS = 4
# A jump in the rates takes about 30 meshes to corner.
_MESHES = 60
# The whole error is estimated at most this often. If the largest local one is below the second
# fraction of it, that does not tell where to refine.
_VERIFICATIONS, _TELLING = 4, 1e-2
# A Jacobian that magnifies a load of size one to this has no more than five digits left.
_SINGULAR = 1e11
# The milder problems that lead to a hard one are solved with the first tolerance, unless their
# response to a load of that size exceeds the second number.
_ON_THE_WAY, _MAGNIFIED = 1e-3, 10.0
# One that a finer mesh would move by this much is held in place by its own mesh.
_PINNED = 0.05
# A solution that moves by more than this on a finer mesh is one of the mesh, not of the problem.
_SPURIOUS = 1e-2
_MAYBE_NONE = (
    " There may be none at these parameters. Try a closer guess, or solve at easier parameters "
    "and follow from there."
)
_TURNS_SINGULAR = (
    "Newton's method did not converge, and milder versions of the problem turn singular on the way "
    "to it. That happens if a layer could stand almost anywhere. Then pose conditions that fix its "
    "place, for instance on half the interval."
)


def find_solution(
    problem: BoundaryValueProblem,
    guess: Any = None,
    parameters: Mapping[str, float] | None = None,
    **options: Any,
) -> BoundaryValueSolution:
    """Solve a boundary-value problem, from a `guess` that defaults to `model.initial`.

    `guess` maps states to numbers, to text or functions in t, or to samples. Samples are evenly
    spaced over the interval, unless the entry `"t"` gives their times. A trajectory or another
    solution is a guess too, and a solution brings its parameters. `parameters` change the model's,
    and start the problem's unknowns. `options` are numerical settings.
    """
    if not isinstance(problem, BoundaryValueProblem):
        raise InputError(
            f"find_solution needs a BoundaryValueProblem, not {type(problem).__name__}."
        )
    settings = _USUAL.changed(options)
    with np.errstate(all="ignore"):
        return _search(read_guess(problem, guess, parameters), settings)


def solve_near(
    point: BoundaryValueSolution, parameters: Mapping[str, float], states: Mapping[str, float]
) -> BoundaryValueSolution:
    """The solution near `point` with other `parameters`, and with some `states` made constant."""
    guess = {**point._path().table(), **states} if states else point
    options = dataclasses.asdict(point._settings)
    return find_solution(point.problem, guess, {**point.parameters, **parameters}, **options)


def _search(guess: Guess, settings: Settings) -> BoundaryValueSolution:
    """From the guess on ever finer meshes, and failing that, by way of milder problems."""
    first = start = guess.first(settings)
    control, failures = mesh_control(settings, first), []
    for _ in range(_STARTS):
        try:
            return _verified(*BoundaryEquations.posed(start), control, settings)
        except StepFailure as failure:
            failures.append(failure)
        if isinstance(failures[-1].cause, StopReason) or 2 * start.intervals > control.most:
            break
        start = guess.on(halved(start._mesh), settings)
    flaw, cause = _flaw(first), str(failures[-1])
    if not isinstance(failures[-1].cause, StopReason):
        cause += _MAYBE_NONE
    # Across a shock that it lacks, a guess may be singular although the solution is not.
    for route in (quickened,) if flaw else (lengthened, quickened):
        milder = _MilderProblems(control, settings)
        with contextlib.suppress(StepFailure):
            return _verified(*route(first, milder.solve), control, settings)
        cause = _TURNS_SINGULAR if milder.turn_singular() else cause
    raise ConvergenceError(f"No solution was found from this guess, because {flaw or cause}")


class _MilderProblems:
    """Solves each as roughly as the last one's sensitivity allows.

    Any more roughly, and each new mesh would move a layer by more than its width.
    """

    def __init__(self, control: MeshControl, settings: Settings) -> None:
        self._control, self._settings = control, settings
        self._solved: list[Posed] = []
        self._response = 1.0

    def solve(self, equations: BoundaryEquations, z: FloatArray) -> Posed:
        tolerance = min(_ON_THE_WAY, _MAGNIFIED / min(self._response, NEARLY_SINGULAR))
        rough = self._control._replace(tolerance=tolerance)
        self._solved.append(solved := _resolved(equations, z, rough, self._settings)[:2])
        self._response = response(*solved)
        return solved

    def turn_singular(self) -> bool:
        """Whether the last is nearly singular, or any is regular only on its own mesh."""
        return self._response > NEARLY_SINGULAR or any(
            whole_error(*solved) > _PINNED for solved in reversed(self._solved)
        )


def _flaw(start: BoundaryValueSolution) -> str | None:
    """What is wrong at the guess itself, if anything."""
    equations, z = BoundaryEquations.posed(start)
    parts = np.split(equations.residual(z), [equations.size])
    for name, values in zip(("rates", "conditions"), parts, strict=True):
        if not np.isfinite(values).all():
            return f"the {name} have no finite value at the guess itself."
    if not all(np.isfinite(part).all() for part in equations.slopes(z)):
        return "the derivatives of the equations have no finite value at the guess itself."
    if not response(equations, z) < _SINGULAR:
        return (
            "the linearised problem is singular at the guess itself, or nearly so. Check that the "
            "conditions fix one solution, or try another guess."
        )
    return None


def _resolved(
    equations: BoundaryEquations, z: FloatArray, control: MeshControl, settings: Settings
) -> tuple[BoundaryEquations, FloatArray, float, FloatArray]:
    """Solve, and again on better meshes and scales until each interval meets the tolerance.

    Returns the equations, their solution, its largest local error, and its magnitudes.
    """
    n = len(equations.problem.model.states)
    for _ in range(_MESHES):
        equations, z, derivatives = newton(equations, z)
        errors, stiffness, magnitudes = equations.examined(z, derivatives)
        if not math.isfinite(largest := max(errors.tolist())):
            raise StepFailure(Rejection.NOT_FINITE)
        if max(magnitudes[:n].tolist()) < UNSEEN and (zero := _at_zero(equations, z)) is not None:
            z, magnitudes[magnitudes < UNSEEN] = zero, 0.0
        mesh, scales = equations.mesh, seen_scales(equations, z, magnitudes, derivatives)
        raise_to_modes(errors, derivatives, stiffness, control.tolerance, resonances=False)
        if control.accepts(errors, max(errors.tolist())):
            if scales is None:
                return equations, z, largest, magnitudes
        else:
            if stiffness > LAYER:
                point = solution_at(equations, z, _settings=settings, _local_error=largest)
                mesh = with_layers(point, equations.duration(z) * equations.pace[:, None])
            if mesh is equations.mesh:
                mesh = control.better_mesh(equations, errors, resolved=False)
        equations, z = moved(equations, z, mesh, scales)
    is_full = len(errors) >= control.most
    raise StepFailure(StopReason.MESH_LIMIT if is_full else Rejection.UNRESOLVED)


def _verified(
    equations: BoundaryEquations, z: FloatArray, control: MeshControl, settings: Settings
) -> BoundaryValueSolution:
    """Solve until the whole error meets the tolerance, which the intervals' own may understate."""
    for remaining in reversed(range(_VERIFICATIONS)):
        equations, z, local, magnitudes = _resolved(equations, z, control, settings)
        error = whole_error(equations, z)
        if error <= settings.tolerance or not remaining or 2 * len(equations.widths) > control.most:
            break
        if local > _TELLING * error:
            control = control._replace(tolerance=local * settings.tolerance / error / 2)
        else:
            equations, z = moved(equations, z, halved(equations.mesh), None)
    fields = {"_settings": settings, "_local_error": local, "_error": error}
    return _checked(solution_at(equations, z, **fields), magnitudes)


def _at_zero(equations: BoundaryEquations, z: FloatArray) -> FloatArray | None:
    """Zero, if that is what Newton's method was heading for. It has no size to converge against."""
    zero, n = z.copy(), len(equations.problem.model.states)
    equations.orbit(zero)[..., :n] = zero[equations.size + 1 : equations.size + 1 + n] = 0.0
    unknowns = zero[equations.unknown_place]
    unknowns[np.abs(unknowns) < UNSEEN] = 0.0
    before, after = (np.abs(equations.residual(v)) for v in (z, zero))
    size = np.abs(z - zero).max()
    # The rows of t itself, and of an unknown parameter, keep the rounding that they had.
    return zero if (after <= before + UNSEEN * size).all() else None


def _checked(solution: BoundaryValueSolution, magnitudes: FloatArray) -> BoundaryValueSolution:
    """With the scales for a branch, and a warning or an error if a finer mesh moves it."""
    error, n = solution.error, len(solution._scale)
    if not error < _SPURIOUS:
        raise ConvergenceError(
            "What was found from this guess solves the equations on its mesh, but a finer mesh "
            "or other rounding changes it altogether. The problem is singular, or too sensitive "
            "for double precision."
        )
    if error > solution._settings.tolerance:
        warn(
            f"The solution's error is about {error:.1g}, and finer meshes did not bring it "
            "within the tolerance."
        )
    if any(magnitudes.tolist()[: len(solution.model.states)]):
        return solution
    samples, seen = solution._samples(), np.where(magnitudes[:n] > 0, solution._scale, 0.0)
    scale = state_scale(solution._field, samples, solution._constants, seen, None, solution._scale)
    return solution._with(_scale=scale)
