"""The size of a cycle's largest multiplier, where the multipliers' values are lost.

Along a canard or near a saddle, the direction of the flow is lost in the errors, and with it the
trivial multiplier. The two largest of all the multipliers still have the right product: it is the
factor by which areas grow, and the cycle is stable exactly if that is below 1.
In the plane this is Liouville's formula.

An interval that is too stiff for its transfer matrix is crossed by exponentials, with the Jacobian
frozen at each Gauss point. That is rough, but it costs the same however stiff the interval is.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from contswarm.arrays import ComplexArray, FloatArray, IntArray
from contswarm.numerics.areas import area_growth, false_growth, lap_maps
from contswarm.numerics.basis import gauss
from contswarm.numerics.stiffness import interval_stiffness

# A Gauss interval follows every mode well while its stiffness is below this times its degree.
_STIFFNESS_PER_STAGE = 0.8
# Errors in the Jacobian of about this size may wake a mode that had died away.
_NOISE = 1e-8
# A growth has a certain sign if it exceeds the first, plus the second times its estimated error.
_CLEAR, _MARGIN = 1.0, 3.0
# Estimates that differ by the first may be all error, of a multiplier that is a small difference
# of large terms. The chance that it is below 1 all the same falls as exp(-growth), so they must
# then exceed the second.
_ALL_ERROR, _BEYOND_CHANCE = 0.4, 20.0


class _Frozen(NamedTuple):
    """The eigensystems at the stages (stiff intervals, m) of the intervals that are `stiff`."""

    stiff: NDArray[np.bool_]
    exponents: ComplexArray  # the eigenvalues, times the interval's duration
    vectors: ComplexArray
    inverses: ComplexArray


def leading_verdict(steps: FloatArray, jacobians: FloatArray, transfers: FloatArray) -> bool | None:
    """Whether the cycle is stable; None unless every estimate clearly agrees.

    The arguments are the intervals' durations, the scaled Jacobians at their stages, and their
    transfer matrices.
    """
    if jacobians.shape[2] < 3:  # in the plane, only a jump in the rates loses the multiplier
        return None
    stiff = interval_stiffness(steps, jacobians)[0] > _STIFFNESS_PER_STAGE * jacobians.shape[1]
    try:
        rates, vectors = np.linalg.eig(jacobians[stiff])
        vectors = np.ascontiguousarray(vectors, complex)
        frozen = _Frozen(
            stiff, rates * steps[stiff, None, None] + 0j, vectors, np.linalg.inv(vectors)
        )
    except np.linalg.LinAlgError:
        return None
    maps = [lap_maps(*frozen, transfers, *rule) for rule in _rules(jacobians.shape[1])]
    woken = np.concatenate([area_growth(*lap, _NOISE)[1:] for lap in maps])
    if _is_clear(-woken):
        return True
    unwoken = np.r_[woken, area_growth(*maps[0], 0.0)[1:]]
    return False if _is_clear(unwoken - _delay(frozen)) else None


@functools.cache
def _rules(m: int) -> tuple[tuple[IntArray, FloatArray], ...]:
    """The stages and weights of two quadratures: Gauss's, and one on fewer of his points."""
    few = np.unique([0, m // 3, m - 1 - m // 3, m - 1]) if m > 4 else np.arange(m - 1)
    powers = np.vander(gauss(m).nodes[1:][few], increasing=True).T
    rough = np.linalg.solve(powers, 1 / (1 + np.arange(len(few))))
    return (np.arange(m), gauss(m).weights[1:]), (few, rough)


def _delay(frozen: _Frozen) -> float:
    """How much of the growth may be false, because the orbit passes slowly through a Hopf point."""
    exponents = frozen.exponents * gauss(frozen.exponents.shape[1]).weights[1:, None]
    return false_growth(exponents, np.roll(frozen.stiff, 1)[frozen.stiff])


def _is_clear(estimates: FloatArray) -> bool:
    spread = np.ptp(estimates)
    doubt = _MARGIN * spread + _BEYOND_CHANCE * min(spread / _ALL_ERROR, 1.0)
    return bool(estimates.min() > _CLEAR + doubt)
