"""How fast the perturbations of an orbit are, against the intervals that must follow them.

`steps` (intervals,) are durations, and `jacobians` (intervals, m, n, n) those at the stages. An
interval's `exponents` (n,) are the eigenvalues at one of its stages, times its duration.
"""

import math

import numpy as np

from contswarm.arrays import ComplexArray, FloatArray, IntArray
from contswarm.numerics.kernel import kernel, subkernel


@kernel
def interval_stiffness(steps: FloatArray, jacobians: FloatArray) -> tuple[FloatArray, float]:
    """Roughly the size of each interval's largest exponent, and the greatest of those.

    The measure does not depend on the units of the states. The greatest is infinite unless the
    Jacobians are finite.
    """
    count, m, n, _ = jacobians.shape
    stiffness, greatest = np.zeros(count), 0.0
    for i in range(count):
        square = 0.0
        for j in range(m):
            for a in range(n):
                loops = 0.0
                for b in range(n):
                    loops += abs(jacobians[i, j, a, b] * jacobians[i, j, b, a])
                square = max(square, loops) if loops == loops else math.inf
        stiffness[i] = steps[i] * math.sqrt(square)
        greatest = max(greatest, stiffness[i])
    return stiffness, greatest


@kernel
def one_fast_decay(
    steps: FloatArray, jacobians: FloatArray, stiffness: FloatArray, limit: float
) -> bool:
    """Whether each interval whose `stiffness` exceeds `limit` owes that to one decaying mode.

    If one eigenvalue dwarfs the others, it is about the trace, and the next two coefficients of
    the characteristic polynomial bound the rest. That is much cheaper than finding them.
    """
    count, m, n, _ = jacobians.shape
    for i in range(count):
        if stiffness[i] <= limit:
            continue
        first = second = third = 0.0  # traces of the powers
        for a in range(n):
            first += jacobians[i, m // 2, a, a]
            for b in range(n):
                square = 0.0
                for c in range(n):
                    square += jacobians[i, m // 2, a, c] * jacobians[i, m // 2, c, b]
                second += square if a == b else 0.0
                third += square * jacobians[i, m // 2, b, a]
        pairs, triples = (first**2 - second) / 2, (first**3 - 3 * first * second + 2 * third) / 6
        rest = max(abs(pairs / first), math.sqrt(abs(triples / first)))
        if not (first < 0 and 1.6 * rest * steps[i] < limit):
            return False
    return True


@kernel
def most_fast_decays(exponents: ComplexArray, stiffness: FloatArray, limit: float) -> int:
    """The most exponents beyond `limit` in an interval that is as stiff. n unless all decay."""
    most, n = 1, exponents.shape[1]
    for i in range(len(exponents)):
        fast = 0
        for a in range(n if stiffness[i] > limit else 0):
            if exponents[i, a].real ** 2 + exponents[i, a].imag ** 2 > limit**2:
                fast += 1
                if exponents[i, a].real > -0.9 * limit:
                    return n
        most = max(most, fast)
    return most


@kernel
def most_lost_damping(
    steps: FloatArray, jacobians: FloatArray, pieces: IntArray, degree: int
) -> float:
    """A bound on what any one mode is denied of its `damping`, which needs no eigenvalues.

    No mode decays faster than Gershgorin's discs allow, in any units. Those used here are one step
    of the power method toward the best.
    """
    count, m, n, _ = jacobians.shape
    units, lost = np.empty(n), 0.0
    for i in range(count):
        for a in range(n):
            units[a] = 1e-300
            for b in range(n):
                units[a] += abs(jacobians[i, m // 2, a, b])
        decay = 0.0
        for a in range(n):
            reach = -jacobians[i, m // 2, a, a] * units[a]
            for b in range(n):
                reach += abs(jacobians[i, m // 2, a, b]) * units[b] * (a != b)
            decay = max(decay, steps[i] * reach / units[a])
        lost += decay - _applied(decay, pieces[i], m, degree)
    return lost


@kernel
def damping(
    exponents: ComplexArray, pieces: IntArray, m: int, degree: int
) -> tuple[FloatArray, FloatArray, float]:
    """How much each mode decays in all, fastest first; how much of that is applied; and the growth.

    An interval is crossed by its `pieces` of Radau's method of this `degree`, or if it has none by
    Gauss's of degree `m`.
    """
    count, n = exponents.shape
    exact, applied, growth = np.zeros(n), np.zeros(n), 0.0
    for i in range(count):
        for a in range(n):
            rate, rank = exponents[i, a].real, 0
            for b in range(n):
                rank += exponents[i, b].real < rate if b >= a else exponents[i, b].real <= rate
            if rate < 0:
                exact[rank] -= rate
                applied[rank] += _applied(-rate, pieces[i], m, degree)
            elif rank == n - 1:
                growth += rate
    return exact, applied, growth


@subkernel
def _applied(decay: float, pieces: int, m: int, degree: int) -> float:
    """What a method makes of a `decay`, from the asymptote of its Pade approximant."""
    if not pieces:
        return min(decay, 2 * m * (m + 1) / decay)
    each = decay / pieces
    if each <= degree:
        return decay
    return min(decay, pieces * (math.log(each / degree) + 2 * degree**2 / each))


@kernel
def plain_pieces(
    steps: FloatArray,
    jacobians: FloatArray,
    stiffness: FloatArray,
    beyond: float,
    limit: float,
    enough: int,
) -> tuple[IntArray, FloatArray]:
    """How many pieces bring an interval `beyond` a stiffness within `limit`. 0 for any other.

    One that needs more than `enough` has -1, and two matrices in the second result: its Jacobians
    at the first and the last stage, times its duration.
    """
    count, m, n, _ = jacobians.shape
    pieces, many = np.zeros(count, np.int64), 0
    for i in range(count):
        if stiffness[i] > limit * enough:
            pieces[i], many = -1, many + 1
        elif stiffness[i] > beyond:
            pieces[i] = max(1, math.ceil(stiffness[i] / limit))
    ends, k = np.empty((2 * many, n, n)), 0
    for i in range(count):
        for side in range(2 if pieces[i] < 0 else 0):
            for a in range(n):
                for b in range(n):
                    ends[k, a, b] = steps[i] * jacobians[i, side * (m - 1), a, b]
            k += 1
    return pieces, ends


@kernel
def add_lasting_pieces(
    pieces: IntArray, exponents: ComplexArray, limit: float, enough: int, dead: float, spared: int
) -> tuple[float, float]:
    """Fill in the `plain_pieces` that are -1, from the `exponents` of their two matrices.

    One of the `spared` fastest modes gets no more than `enough` if it decays by more than `dead`.
    Returns the greatest growth in one of these intervals, and the sum of those.
    """
    n, k, greatest, total = exponents.shape[1], 0, 0.0, 0.0
    speeds = np.empty(n)
    for i in range(len(pieces)):
        if pieces[i] >= 0:
            continue
        lasting = growth = 0.0
        for row in range(k, k + 2):
            highest = -math.inf
            for a in range(n):
                speeds[a], highest = abs(exponents[row, a]), max(highest, exponents[row, a].real)
            for a in range(n):
                as_fast = 0
                for b in range(n):
                    as_fast += speeds[b] >= speeds[a]
                if exponents[row, a].real > -dead or as_fast > spared:
                    lasting = max(lasting, speeds[a])
            growth += highest / 2
        pieces[i] = max(enough, math.ceil(min(lasting / limit, 1e9)))
        k, greatest, total = k + 2, max(greatest, growth), total + growth
    return greatest, total


@kernel
def piece_phases(
    mesh: FloatArray, pieces: IntArray, nodes: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """For `pieces[i]` equal parts of each interval i, the phases of their `nodes`, and widths."""
    total = 0
    for i in range(len(pieces)):
        total += pieces[i]
    phases, widths, k = np.empty((total, len(nodes))), np.empty(total), 0
    for i in range(len(pieces)):
        for part in range(pieces[i]):
            widths[k] = (mesh[i + 1] - mesh[i]) / pieces[i]
            for j in range(len(nodes)):
                phases[k, j] = mesh[i] + (part + nodes[j]) * widths[k]
            k += 1
    return phases, widths
