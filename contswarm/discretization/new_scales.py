"""The states' scales on a branch that is just being born, when it has no size to go by."""

from collections.abc import Callable
from functools import partial

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.branching import crossing_branch
from contswarm.continuation.point import Point
from contswarm.continuation.recipe import UNSEEN, Recipe
from contswarm.continuation.solution_type import NewBranch
from contswarm.discretization.algebraic_point import AlgebraicPoint
from contswarm.discretization.scaling import inherited_scale, or_zero, pushed, state_scale
from contswarm.models.probes import trial_jacobian, trial_values
from contswarm.numerics.dense import DenseSolver
from contswarm.numerics.eigenvalues import eigenvalues
from contswarm.numerics.rescaling import keep_largest_change

# A model stops looking linear once an eigenvalue moves by the first fraction of its size, or the
# largest grows by the second factor.
_NONLINEAR, _OUTGROWN = 0.4, 3.0
# Lengths are tried one window at a time, over a factor of 1e42 each way.
_WINDOW, _STRIDE, _WINDOWS = 2.0 ** np.arange(-5, 2), 2.0**7, 20
# A state whose range is below this fraction of its scale is at rest on the parent branch, and
# its scale is no guide to the new one.
AT_REST = 1e-6
# The parameter's effect is measured over this fraction of its scale.
PARAMETER_SHIFT = 1 / 16
# Of a cycle, about this many states are used.
_SAMPLES = 50
# The rates at a singular point are also taken this fraction of the scales away.
_ASIDE = 0.1
# From this many states, a model may be a grid, whose cells move together and so go much further
# than their own rates suggest. In a smaller one, the short steps that this leads to cost little.
_FEWEST_CELLS = 20
# The fractions of a linear response that are tried, down to where it is lost in rounding.
_FRACTIONS = 2.0 ** -np.arange(100.0)


def ready_to_follow(recipe: Recipe, point: Point) -> Point:
    """`point`, with scales for the states that have none yet and that a parameter will move."""
    if not point._has_stability:  # its rates do not say how far a parameter will move it
        return point
    if isinstance(point, AlgebraicPoint) and point._sparse:
        return _large_ready_to_follow(recipe, point)
    field, scale = point._field, point._scale
    unseen, samples = point._sizes() < UNSEEN * scale, point._samples()
    is_singular = bool(point._critical_kind) and point._critical_kind not in ("HB", "TR", "PD")
    samples, has_unseen = samples[:: 1 + len(samples) // _SAMPLES], True in unseen.tolist()
    samples = samples * ~unseen if has_unseen else samples
    rest = np.ascontiguousarray(trial_values(field, samples, point._constants))
    load, is_slight = np.zeros(len(scale)), True
    for name in recipe.parameters:
        shifted = trial_values(field, samples, shifted_constants(recipe, point, name))
        is_slight = keep_largest_change(rest, np.ascontiguousarray(shifted), AT_REST, load)
    if is_slight and not has_unseen:
        return point
    if is_singular and len(samples) == 1:
        # The states' own rates may vanish here, so those a little way off are counted in.
        samples = samples + np.outer([-1, 0, 1], _ASIDE * scale * np.cos(np.arange(len(scale))))
    push = pushed(field, samples, point._constants, load / PARAMETER_SHIFT)
    if isinstance(point, AlgebraicPoint) and len(scale) >= _FEWEST_CELLS and not is_singular:
        response = _response(recipe, point, DenseSolver(point._scaled_jacobian()).solve)
        push = np.where(np.abs(response) > np.abs(push), response, push)
    push *= unseen if is_singular else unseen | (scale < AT_REST * np.abs(push))
    if not any(push.tolist()):
        return point
    new = state_scale(field, samples, point._constants, np.where(unseen, 0.0, scale), push, scale)
    return point._with(_scale=new)


def _large_ready_to_follow(recipe: Recipe, point: AlgebraicPoint) -> AlgebraicPoint:
    from contswarm.discretization.sparse_scales import Families
    from contswarm.numerics.sparse import SparseFactors

    field, at, scale = point._sparse, (point._values, point._constants), point._scale
    assert field is not None
    families, push = Families(field, *at), np.zeros(len(scale))
    if point._critical_kind in (None, "HB"):
        push = np.abs(_response(recipe, point, SparseFactors(field.slopes(*at, scale)).solve))
    scale, push = families.largest(scale), families.largest(push)
    is_new = (families.largest(point._sizes()) < UNSEEN * scale) | (scale < AT_REST * push)
    return point._with(_scale=families.scale(np.where(is_new, push, scale), scale))


def _response(
    recipe: Recipe, point: AlgebraicPoint, solve: Callable[[FloatArray], FloatArray]
) -> FloatArray:
    """How far a free parameter moves each state. `solve` inverts the scaled Jacobian.

    Near a singular point the linear response is huge, so it counts only as far as it holds.
    """
    field, state, scale = point._sparse or point._field, point._values, point._scale
    rest, furthest = trial_values(field, state, point._constants), np.zeros(len(state))
    for name in recipe.parameters:
        shifted = trial_values(field, state, shifted_constants(recipe, point, name))
        load = or_zero(shifted - rest) / scale / PARAMETER_SHIFT
        with np.errstate(all="ignore"):
            whole = or_zero(-solve(load) * scale)
            for fraction in _FRACTIONS.tolist():
                move = fraction * whole
                change = (trial_values(field, state + move, point._constants) - rest) / scale
                if np.linalg.norm(change + fraction * load) <= fraction * np.linalg.norm(load):
                    furthest = np.where(np.abs(move) > np.abs(furthest), move, furthest)
                    break
    return furthest


def crossing_zeros(recipe: Recipe, point: AlgebraicPoint, attempt: int) -> NewBranch:
    """The branch of algebraic points that crosses at a branch point."""
    return crossing_branch(recipe, point, attempt, partial(_crossing_scale, recipe, point))


def _crossing_scale(recipe: Recipe, point: AlgebraicPoint, across: FloatArray) -> FloatArray:
    """For the points that leave the branch through `point` in the unscaled direction `across`."""
    assert point._heading is not None
    # The critical eigenvalue has no size of its own; take what the parameter could give it.
    name, n = recipe.parameters[0], len(point._values)
    mode = across[:n]
    size = recipe.size(name, point._value(name))
    along = point._heading / np.abs(point._heading / np.r_[point._scale, size]).max()
    moved = point._with_parameter(name, point._value(name) + 1e-3 * along[-1])
    moved = moved._with(_values=point._values + 1e-3 * along[:n])
    if point._sparse:
        return _large_crossing_scale(point, moved, mode, along[:n])
    rate = 1e3 * float(np.sort(np.abs(moved._eigenvalues.values))[point.multiplicity - 1])
    length = nonlinear_length(point, point._values, mode, rate) if rate > 0 else None
    if length is None:
        return point._scale
    sizes = np.maximum(length * np.abs(mode), np.abs(along[:n]) / 4)
    return grown_scale(point, sizes, length * mode, rate)


def _large_crossing_scale(
    point: AlgebraicPoint, moved: AlgebraicPoint, mode: FloatArray, along: FloatArray
) -> FloatArray:
    from contswarm.discretization.sparse_scales import Families, nonlinear_reach
    from contswarm.numerics.sparse import null_vectors

    field, at, scale = point._sparse, (point._values, point._constants), point._scale
    assert field is not None
    slopes = field.slopes(moved._values, moved._constants, scale)
    rate = 1e3 * float(np.linalg.norm(slopes @ null_vectors(slopes, 0.0)[0]))
    length = nonlinear_reach(field, *at, scale, mode, rate) if rate > 0 else None
    if length is None:
        return scale
    sizes = np.maximum(length * np.abs(mode), np.maximum(np.abs(along), point._sizes()) / 4)
    return Families(field, *at).scale(sizes, scale)


def shifted_constants(recipe: Recipe, point: Point, name: str) -> FloatArray:
    """The constants with a parameter moved a little, toward the further of its bounds."""
    constants, index = point._constants.copy(), list(point.model.parameters).index(name)
    value, (low, high) = constants.item(index), recipe.bounds(name)
    shift = PARAMETER_SHIFT * recipe.size(name, value)
    constants[index] += shift if high - value >= value - low else -shift
    return constants


def grown_scale(
    point: AlgebraicPoint, sizes: FloatArray, shift: FloatArray, rate: float
) -> FloatArray:
    """`sizes`, with the states that a `shift` would only drive at second order included."""
    field, state, jacobian = point._field, point._values, point._jacobian()
    forcing = 16 * (trial_values(field, state + shift / 4, point._constants) - jacobian @ shift / 4)
    driven = np.abs(or_zero(forcing))
    sizes = np.maximum(sizes, driven / np.maximum(np.abs(jacobian.diagonal()), rate) / 4)
    offsets = np.abs(state) / 4
    offsets[list(field.angle_indices)] = 0.0
    return inherited_scale(np.maximum(sizes, offsets), point._scale, np.abs(jacobian), rate)


def nonlinear_length(
    point: Point, state: FloatArray, along: FloatArray, rate: float
) -> float | None:
    """How many times `along` a state can move before the Jacobian's spectrum changes much.

    The search starts near 1. Eigenvalues slower than `rate` are measured against `rate`. None
    if the model is linear.
    """
    field, similarity = point._field, point._scale / point._scale[:, None]

    def nonlinear(lengths: FloatArray) -> list[bool]:
        points = state + np.concatenate([[0.0], lengths, -lengths])[:, None] * along
        jacobians = trial_jacobian(field, points, point._constants) * similarity
        finite = np.asarray(np.isfinite(jacobians).all(axis=(1, 2)))
        spectra = eigenvalues(np.where(finite[:, None, None], jacobians, 0.0))
        moves = np.abs(spectra[0][:, None] - spectra[1:, None]).min(axis=2)
        changed = (moves > _NONLINEAR * np.maximum(np.abs(spectra[0]), rate)).any(axis=1)
        radii = np.abs(spectra).max(axis=1)
        changed |= radii[1:] > _OUTGROWN * max(radii[0], rate)
        return (changed | ~finite[1:]).reshape(2, -1).any(axis=0).tolist()

    # Upward from about 1, and then downward, since a bounded nonlinearity may fade far away.
    for shift in (*range(_WINDOWS), *range(-1, -_WINDOWS, -1)):
        lengths = _WINDOW * _STRIDE**shift
        if any(found := nonlinear(lengths)):
            break
    else:
        return None
    for _ in range(_WINDOWS if found[0] else 0):
        if any(below := nonlinear(lengths / _STRIDE)):
            found, lengths = below, lengths / _STRIDE
        if not below[0]:
            break
    return float(lengths[found.index(True)])
