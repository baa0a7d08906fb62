"""The scales of the unknowns, so that no result depends on the model's units.

Steps, tolerances and "zero" are all measured in scales. One rule gives a state its scale:

1. It is the size that the state is seen to have: its value, its range along a cycle, or how far
   something is about to push it.
2. A state with no size takes what the states that have one would drive it to.
3. A state that nothing drives takes the distance that it can move before the equations feel it:
   by ceasing to be linear, or through another state's rate.
4. No scale is so small that it would measure only the rounding in the equations.

Along a branch, or onto a new one, a state that shows no size keeps the scale that it had.
Systems round scales to powers of two: dividing by one is exact, and they change only now and then.
"""

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.recipe import UNSEEN
from contswarm.models.probes import VectorField, trial_jacobian, trial_values
from contswarm.numerics.rescaling import (
    CANCELLED,
    COUPLING_FLOOR,
    coupling_and_rates,
    raise_cancelled,
)

# A change of the first fraction of the scales must move the rates as predicted, to within the
# second. Newton's method can then meet its tolerance. Sizes are raised so many times to that end.
_NUDGE, _BLUR, _RAISES = 1e-9, 0.05, 40
# The distances that are tried, from 1e-42 to 1e42 in factors of 4.
_LADDER: FloatArray = 4.0 ** np.arange(-70.0, 71.0)
# A model that looks linear over this many rungs in a row does so in fact, and not by rounding.
_CALM_RUNGS = 4
# The rounding in a rate, relative to its terms.
_ROUNDING = 1e-13


def power_of_two(sizes: FloatArray) -> FloatArray:
    """The nearest powers of two."""
    return np.exp2(np.rint(np.log2(sizes)))


def or_zero(values: FloatArray) -> FloatArray:
    """With zero for each that is not finite."""
    return np.where(np.isfinite(values), values, 0.0)


def state_scale(
    native: VectorField,
    samples: FloatArray,
    constants: FloatArray,
    seen: FloatArray,
    push: FloatArray | None = None,
    fallback: FloatArray | None = None,
) -> FloatArray:
    """The rule above, for a solution that passes through `samples` (count, n).

    `seen` are the states' sizes, and `push` a move that they are about to make. A state that is
    linear, and that nothing drives or feels, may have any scale, and has its `fallback`.
    """
    with np.errstate(all="ignore"):
        rule = _Rule(native, samples, constants)
        sizes, angles = seen.copy(), list(native.angle_indices)
        sizes[angles] = 1.0
        if push is not None and (np.abs(push) > sizes).any():
            fraction = rule.felt_at(push, sizes, _LADDER[_LADDER <= 1]) or 1.0
            sizes = np.maximum(sizes, fraction * np.abs(push))
        sizes = rule.completed(sizes, np.ones(len(seen)) if fallback is None else fallback)
        sizes = above_rounding(rule.in_focus(sizes), rule.coupling, rule.rates)
    sizes = np.fmax(sizes, seen)
    sizes[angles] = np.maximum(seen[angles], 1.0) if len(samples) > 1 else 1.0
    return sizes


def pushed(
    native: VectorField, samples: FloatArray, constants: FloatArray, load: FloatArray
) -> FloatArray:
    """How far an extra `load` (n,) on the rates moves each state, at that state's own rate."""
    return or_zero(load / _coupling(native, samples, constants)[1])


def inherited_scale(
    sizes: FloatArray, old: FloatArray, coupling: FloatArray, rate: float
) -> FloatArray:
    """The scales on a new branch, where the states will have `sizes` or else keep their `old` ones.

    `coupling` (n, n) holds the Jacobian's magnitudes, and `rate` is that of the new motion.
    """
    shares = sizes / old
    sizes = np.where(shares > UNSEEN * min(shares.max(), 1.0), sizes, 0.0)
    sizes = above_rounding(sizes, coupling, np.maximum(coupling.diagonal(), rate))
    return np.where(sizes > UNSEEN * min(shares.max(), 1.0) * old, sizes, old)


def above_rounding(sizes: FloatArray, coupling: FloatArray, rates: FloatArray) -> FloatArray:
    """`sizes`, with none so small that it is only the rounding of its inputs.

    `coupling` (n, n) holds the Jacobian's magnitudes, and `rates` how fast each state responds.
    """
    sizes = sizes.copy()
    raise_cancelled(sizes, np.ascontiguousarray(coupling), np.ascontiguousarray(rates))
    return sizes


def balancing(matrix: FloatArray, factors: FloatArray, sweeps: int) -> FloatArray:
    """Better `factors` d, such that the rows and columns of `matrix * d / d[:, None]` are alike."""
    sizes = np.abs(matrix) + np.eye(len(matrix))
    for _ in range(sweeps):
        balanced = sizes * factors / factors[:, None]
        factors = factors * (balanced.sum(axis=1) / balanced.sum(axis=0)) ** 0.25
    return factors


class _Rule:
    """What the equations say of the states' sizes, near one solution."""

    def __init__(self, native: VectorField, samples: FloatArray, constants: FloatArray) -> None:
        self._native, self._samples, self._constants = native, samples, constants
        self.coupling, self.rates = _coupling(native, samples, constants)
        self._state = samples[len(samples) // 2]
        self._rest = trial_values(native, self._state, constants)
        # Uneven shares, so that no difference of two states vanishes by coincidence.
        self._shares = 0.6 + 0.4 * (np.sqrt(np.arange(2, 2 + len(self._state))) * 100 % 1)

    def in_focus(self, sizes: FloatArray) -> FloatArray:
        """`sizes`, raised until the rates respond to a small part of them as their slopes say.

        The Jacobian does not show rounding such as that of exp(x) - 1, so it is measured.
        """
        native, state, raised = self._native, self._state, sizes
        jacobian = trial_jacobian(native, state, self._constants)
        for _ in range(_RAISES):
            nudge = (state + _NUDGE * raised * self._shares) - state
            change = trial_values(native, state + nudge, self._constants) - self._rest
            terms = np.abs(jacobian * nudge)
            allowed = _BLUR * terms.sum(axis=1) + _ROUNDING * np.abs(self._rest)
            rows = terms[np.abs(change - jacobian @ nudge) > allowed]
            blurred = (rows > _BLUR * rows.max(axis=1, keepdims=True)).any(axis=0)
            if not blurred.any():
                break
            raised = np.where(blurred, raised / COUPLING_FLOOR, raised)
        # What no size brings into focus is a kink.
        return np.where(blurred, sizes, raised)

    def completed(self, sizes: FloatArray, fallback: FloatArray) -> FloatArray:
        """`sizes`, with a size for each state that has none."""
        sizes = self._driven(sizes)
        for last_resort in (0 * fallback, fallback):
            for index in np.flatnonzero(sizes == 0).tolist():
                if sizes[index] == 0:
                    among = sizes == 0
                    unit = np.eye(1, len(sizes), index)[0]
                    profile = _spread(unit, self._gains(self.coupling) * among[:, None])
                    profile = self._closed_up(profile)
                    felt = self.felt_at(profile * self._shares, sizes, _LADDER)
                    if length := felt or last_resort[index]:
                        sizes = self._driven(sizes + length * profile)
        return sizes

    def felt_at(self, direction: FloatArray, sizes: FloatArray, rungs: FloatArray) -> float | None:
        """The last multiple of `direction`, among `rungs`, before the equations feel the move."""
        native, state, constants = self._native, self._state, self._constants
        jacobian = or_zero(trial_jacobian(native, state, constants))
        moving = direction != 0
        idle = ~moving & (sizes == 0)
        shifts = np.multiply.outer([rungs, -rungs], direction)
        changes = trial_values(native, state + shifts, constants) - self._rest
        if changes[..., idle].any():  # these are driven at second order, and may then feed back
            shifts[..., idle] = changes[..., idle] / self.rates[idle]
            changes = trial_values(native, state + shifts, constants) - self._rest
        first_order = np.where(idle, jacobian @ direction / self.rates, direction)
        linear = np.multiply.outer([rungs, -rungs], jacobian @ first_order * moving)
        allowed = self.rates * np.maximum(sizes, np.abs(shifts)) / 2
        allowed += _ROUNDING * (np.abs(self._rest) + np.abs(jacobian) @ np.abs(state))
        exceeds = ((np.abs(changes - linear) > allowed) & ~idle).any(axis=2)
        finite = np.isfinite(changes).all(axis=2)
        # One side may lie outside the model's domain, as a negative concentration does.
        felt = (exceeds & finite).any(axis=0) | ~finite.any(axis=0)
        calm = np.convolve(~felt, np.ones(_CALM_RUNGS))[: len(felt)] == _CALM_RUNGS
        ends = np.flatnonzero(calm[:-1] & felt[1:])
        return float(rungs[ends[0]]) if len(ends) else None

    def _closed_up(self, profile: FloatArray) -> FloatArray:
        """`profile`, or an even one if it has drifted apart round a loop, as convection does."""
        reached = profile > 0
        coupling, sizes = self.coupling[np.ix_(reached, reached)], profile[reached]
        is_torn = (coupling * sizes / sizes[:, None]).max() * CANCELLED > coupling.max()
        return reached.astype(float) if is_torn else profile

    def _driven(self, sizes: FloatArray) -> FloatArray:
        """`sizes`, with those filled in that the others drive, if only at second order."""
        while sizes.any() and not sizes.all():
            moved = self._samples + sizes * self._shares / 4
            coupling = np.maximum(self.coupling, _coupling(self._native, moved, self._constants)[0])
            spread = _spread(sizes, self._gains(coupling))
            if np.array_equal(spread, sizes):
                break
            sizes = spread
        return sizes

    def _gains(self, coupling: FloatArray) -> FloatArray:
        """Entry (i, j) is the size that a unit of state j gives state i.

        Two states that drive each other get the sizes at which they do so equally. Otherwise
        sizes would fade geometrically along a chain of cells.
        """
        one_way = coupling / self.rates[:, None]
        mutual = np.minimum(np.sqrt(coupling / coupling.T), one_way / COUPLING_FLOOR)
        return np.where(coupling.T > 0, mutual, one_way)


def _spread(sizes: FloatArray, gains: FloatArray) -> FloatArray:
    """Pass `sizes` on to the states that have none, nearest first."""
    sizes, newest = sizes.copy(), sizes > 0
    while newest.any():
        offered = (gains[:, newest] * sizes[newest]).max(axis=1)
        newest = (sizes == 0) & (offered > 0) & np.isfinite(offered)
        sizes[newest] = offered[newest]
    return sizes


def _coupling(
    native: VectorField, samples: FloatArray, constants: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The mean magnitudes of the Jacobian's entries, and how fast each state responds.

    A state may be slow only because it is near a bifurcation, so none is below the median.
    """
    jacobians = np.ascontiguousarray(trial_jacobian(native, samples, constants))
    coupling, rates = coupling_and_rates(jacobians)
    ordered = sorted(rates.tolist())
    typical = (
        ordered[(len(rates) - 1) // 2] or ordered[-1] or np.abs(np.linalg.eigvals(coupling)).max()
    )
    return coupling, np.maximum(rates, typical or 1.0)
