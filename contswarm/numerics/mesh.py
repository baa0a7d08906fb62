"""Piecewise polynomials on a mesh of [0, 1]: evaluation, error, and a better mesh."""

import math

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.numerics.bundles import (
    WIDTH,
    Part,
    collect,
    deal,
    fetch,
    minus,
    over,
    part,
    plus,
    put,
    quotient,
    repeated,
    times,
)
from contswarm.numerics.kernel import in_place, kernel, subkernel

# Neighbouring intervals differ in width by about this factor at most. An interval whose
# estimate happens to vanish then cannot swallow its neighbours.
_GRADING = 1.6


def node_phases(mesh: FloatArray, nodes: FloatArray) -> FloatArray:
    """Where each value of an orbit lies in [0, 1), with shape (intervals, m + 1)."""
    left = mesh[:-1, None]
    return left + (mesh[1:, None] - left) * nodes


def halved(mesh: FloatArray) -> FloatArray:
    """The mesh with each interval cut in two."""
    finer = np.empty(2 * len(mesh) - 1)
    finer[::2], finer[1::2] = mesh, (mesh[:-1] + mesh[1:]) / 2
    return finer


@kernel
def mesh_from_durations(log_durations: FloatArray) -> FloatArray:
    """The mesh whose intervals last so long."""
    mesh = np.zeros(len(log_durations) + 1)
    for i in range(len(log_durations)):
        mesh[i + 1] = mesh[i] + math.exp(log_durations[i] - log_durations[0])
    for i in range(len(mesh)):
        mesh[i] /= mesh[len(mesh) - 1]
    return mesh


@kernel
def evaluate(
    mesh: FloatArray, nodes: FloatArray, orbit: FloatArray, phases: FloatArray
) -> FloatArray:
    """The orbit (intervals, m + 1, n) at `phases` in [0, 1], which must be contiguous.

    It is fastest when they ascend, since successive ones in an interval share a bundle.
    """
    result = np.empty((len(phases), orbit.shape[2]))
    _interpolate(mesh, nodes, orbit, phases, part(result))
    return result


@kernel
def resampled(
    nodes: FloatArray,
    old: tuple[FloatArray, FloatArray, FloatArray],
    new: tuple[FloatArray, FloatArray, FloatArray],
    vector: FloatArray,
) -> FloatArray:
    """A `vector` on another mesh and with other scales.

    `old` and `new` hold a mesh, the states' scales, and those of the numbers after the orbit.
    """
    (old_mesh, old_scale, old_sizes), (mesh, scale, sizes) = old, new
    count, size, n = len(mesh) - 1, len(nodes), len(scale)
    phases, orbit = np.empty(count * size), np.empty((len(old_mesh) - 1, size, n))
    result, is_same = np.empty(count * size * n + len(sizes)), len(mesh) == len(old_mesh)
    for i in range(count):
        is_same = is_same and mesh[i] == old_mesh[i]
        for j in range(size):
            phases[i * size + j] = mesh[i] + (mesh[i + 1] - mesh[i]) * nodes[j]
    for a in range(n):
        ratio, rescaled = quotient(old_scale[a], scale[a]), part(result) if is_same else part(orbit)
        for p in range(len(orbit) * size):
            rescaled[p * n + a] = ratio * part(vector, a)[p * n]
    if not is_same:
        _interpolate(old_mesh, nodes, orbit, phases, part(result))
    for c in range(len(sizes)):
        given = vector[orbit.size + c]
        result[count * size * n + c] = given * (old_sizes[c] / sizes[c])
    return result


@subkernel
def _interpolate(
    mesh: FloatArray, nodes: FloatArray, orbit: FloatArray, phases: FloatArray, out: Part
) -> None:
    (_, size, n), points, i, p = orbit.shape, len(phases), 0, 0
    normalisers, cardinals = np.empty(size), np.empty(size * WIDTH)
    for j in range(size):
        product = 1.0
        for k in range(size):
            product *= nodes[j] - nodes[k] if k != j else 1.0
        normalisers[j] = 1.0 / product
    while p < points:
        while i > 0 and phases[p] < mesh[i]:
            i -= 1
        while i < len(mesh) - 2 and phases[p] >= mesh[i + 1]:
            i += 1
        left, right, last = mesh[i], mesh[i + 1], 0
        while last + 1 < min(WIDTH, points - p) and left <= phases[p + last + 1] < right:
            last += 1
        local = minus(collect(part(phases, p), 1, last), repeated(left))
        local, before, after = over(local, repeated(right - left)), repeated(1.0), repeated(1.0)
        for j in range(size):
            put(cardinals, j, times(repeated(normalisers[j]), before))
            before = times(before, minus(local, repeated(nodes[j])))
        for j in range(size - 1, 0, -1):
            put(cardinals, j, times(fetch(cardinals, j), after))
            after = times(after, minus(local, repeated(nodes[j])))
        for a in range(n):
            first, total = orbit[i, 0, a], repeated(0.0)
            for j in range(1, size):
                total = plus(total, times(fetch(cardinals, j), repeated(orbit[i, j, a] - first)))
            deal(part(out, p * n + a), n, last, plus(repeated(first), total))
        p += last + 1


@in_place
@kernel
def width_range(mesh: FloatArray) -> tuple[float, float]:
    """The widths of the narrowest interval and of the widest."""
    low = high = mesh[1] - mesh[0]
    for i in range(1, len(mesh) - 1):
        low, high = min(low, mesh[i + 1] - mesh[i]), max(high, mesh[i + 1] - mesh[i])
    return low, high


@kernel
def mesh_weights(
    mesh: FloatArray, quadrature: FloatArray, n: int, last: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The intervals' widths, and the weights in the norm of an orbit followed by `last` ones.

    An orbit of many states weighs no more than one of three.
    """
    count, size = len(mesh) - 1, len(quadrature)
    widths, weights = np.empty(count), np.empty(count * size * n + len(last))
    for i in range(count):
        widths[i] = mesh[i + 1] - mesh[i]
        for j in range(size):
            for a in range(n):
                weights[(i * size + j) * n + a] = widths[i] * quadrature[j] * min(1.0, 3 / n)
    for c in range(len(last)):
        weights[count * size * n + c] = last[c]
    return widths, weights


@kernel
def roughness(top_coefficient: FloatArray, values: FloatArray) -> FloatArray:
    """Estimate each interval's relative error from the last Legendre coefficient alone.

    This serves for a function whose defect is not at hand. The next coefficient is taken to be
    that of an exponential with the same last one.
    """
    count, size, n = values.shape
    errors, largest = np.zeros(count), 0.0
    for i in range(count):
        for a in range(n):
            top = 0.0
            for j in range(1, size):
                top += top_coefficient[j - 1] * (values[i, j, a] - values[i, 0, a])
                largest = max(largest, abs(values[i, j, a]))
            errors[i] = max(errors[i], abs(top))
    for i in range(count):
        errors[i] = 0.4 * (errors[i] / largest) ** (size / (size - 1))
    return errors


@kernel
def equidistribute(
    mesh: FloatArray,
    errors: FloatArray,
    order: int,
    target: float,
    fewest: int,
    most: int,
    is_closed: bool,
) -> FloatArray:
    """A mesh on which every interval's error, which goes as width**order, is near `target`.

    If it `is_closed`, its last interval is the neighbour of its first.
    """
    count = len(errors)
    wanted = np.empty(count)  # the width for each place
    for i in range(count):
        stretch = math.exp(math.log(target / errors[i]) / order)
        wanted[i] = (mesh[i + 1] - mesh[i]) * max(min(stretch, 2.0), 0.125)
    for way in (1, -1):
        i = 0 if way > 0 else count - 1
        for _ in range(2 * count if is_closed else count - 1):
            j = i + way
            j = 0 if j == count else count - 1 if j < 0 else j
            gap = (mesh[i + 1] - mesh[i] + mesh[j + 1] - mesh[j]) / 2
            wanted[j], i = min(wanted[j], wanted[i] + (_GRADING - 1.0) * gap), j
    total = 0.0
    for i in range(count):
        total += (mesh[i + 1] - mesh[i]) / wanted[i]
    intervals = min(max(fewest, math.ceil(total)), most)
    result = np.zeros(intervals + 1)
    i, passed = 0, 0.0
    for p in range(1, intervals):
        level = total * p / intervals
        while i < count - 1 and passed + (mesh[i + 1] - mesh[i]) / wanted[i] < level:
            passed += (mesh[i + 1] - mesh[i]) / wanted[i]
            i += 1
        result[p] = mesh[i] + (level - passed) * wanted[i]
    result[intervals] = 1.0
    return result
