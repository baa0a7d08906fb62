"""An orbit's tails: the parts beyond its computed interval, where the flow is nearly linear."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from contswarm.arrays import ComplexArray, FloatArray
from contswarm.models.native import NativeModel
from contswarm.numerics.kernel import kernel
from contswarm.numerics.mesh import evaluate
from contswarm.solutions.connections.end_rows import scaled_jacobians
from contswarm.solutions.connections.splitting import SOURCE, eigenvectors

# A tail is algebraic if it decays this many times faster than the linearised flow would.
_ALGEBRAIC = 1.5
# That is looked for if its rate is below the first fraction of the fastest. Below the second, the
# linearised flow says nothing.
_SLOW, _VANISHED = 0.2, 1e-6
# The times at which a tail's decay is looked at lie this factor apart.
_RUNG = 1.1


class Tail(NamedTuple):
    """The modes by which an orbit nears an equilibrium, with time counted away from the orbit."""

    rates: ComplexArray  # of decay, slowest first
    right: ComplexArray  # (modes, n), scaled
    left: ComplexArray  # (modes, n), scaled


# Beyond an end with this, the orbit stays at its tip.
NO_TAIL = Tail(np.zeros(0, complex), np.zeros((0, 0), complex), np.zeros((0, 0), complex))


def tail_of(
    native: NativeModel,
    constants: FloatArray,
    scale: FloatArray,
    rest: FloatArray,
    tip: FloatArray,
    growing: int,
    side: int,
) -> Tail:
    """The tail from the orbit's scaled `tip` to the scaled `rest`.

    Near a fold it is the quadratic term that draws the orbit in, which the Jacobian half-way sees.
    """
    tails = []
    for state in (rest, (rest + tip) / 2):
        [matrix] = scaled_jacobians(native.jacobian_address_for([]), constants, scale, state[None])
        native.raise_pending()
        values, right, left = eigenvectors(matrix)
        kept = slice(growing - 1, None, -1) if side == SOURCE else slice(growing, None)
        rates = values[kept].copy() if side == SOURCE else -values[kept]
        tails.append(Tail(rates, right.T[kept].copy(), left[kept].copy()))
        fastest = max(map(abs, values.tolist()))
        if len(tails) == 1 < len(rest) and abs(rates[0]) > _SLOW * fastest:
            return tails[0]
    linear, halfway = (tail.rates[0].real for tail in tails)
    return tails[int(halfway > _ALGEBRAIC * linear or linear < _VANISHED * fastest)]


@kernel
def time_to_shrink(tail: Tail, first: FloatArray, factor: float) -> float:
    """How long the `first` offset takes to fall to this `factor`; infinite if it never does."""
    rates, right, left = tail
    sizes, fastest, whole = np.zeros(len(rates)), 0.0, 0.0
    for k in range(len(rates)):
        share, peak = 0j, 0.0
        for a in range(len(first)):
            share, peak = share + left[k, a] * first[a], max(peak, abs(right[k, a]))
        sizes[k], fastest = abs(share) * peak, max(fastest, rates[k].real)
        whole += sizes[k]
    time = least = -math.log(factor) / fastest
    while 0 < time < least / _VANISHED**2:
        remainder = 0.0
        for k in range(len(rates)):
            remainder += sizes[k] * math.exp(-time * rates[k].real)
        if remainder <= _RUNG * factor * whole:
            return time
        time *= _RUNG
    return math.inf


@kernel
def extended(
    knots: FloatArray,
    nodes: FloatArray,
    values: FloatArray,
    rests: FloatArray,
    tails: tuple[Tail, Tail],
    times: FloatArray,
) -> FloatArray:
    """The states at `times`, of an orbit with `values` (intervals, m + 1, n) between `knots`.

    It is linear in `values` and `rests` (2, n) together. Those are scaled as the `tails` are.
    """
    n, within = values.shape[2], np.empty(len(times))
    for p in range(len(times)):
        within[p] = np.minimum(np.maximum(times[p], knots[0]), knots[-1])
    states, first = evaluate(knots, nodes, values, within), np.empty(n)
    for p in range(len(times)):
        side, beyond = int(times[p] > within[p]), abs(times[p] - within[p])
        if beyond > 0 and len(tails[side].rates):
            rates, right, left = tails[side]
            for a in range(n):
                first[a], states[p, a] = states[p, a] - rests[side, a], rests[side, a]
            for k in range(len(rates)):
                share = 0j
                for a in range(n):
                    share += left[k, a] * first[a]
                share *= cmath.exp(-beyond * rates[k])
                for a in range(n):
                    states[p, a] += (share * right[k, a]).real
    return states
