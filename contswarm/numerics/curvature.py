"""Higher derivatives of the collocation equations L v = 0 along a mode v. See `collocation`.

A mode is real or complex, and `units` is then (1,) or (1, i). Its vector holds an orbit's entries
and then the `coupled` ones among those that follow in `z`: a first place, and a count. So does
psi, which weighs the equations.
"""

import cmath
import math
from typing import Any

import numpy as np

from contswarm.arrays import AnyArray, FloatArray
from contswarm.numerics.collocation import constants_at, slope_at, stage_states
from contswarm.numerics.kernel import kernel, subkernel
from contswarm.numerics.native_call import call_native


@kernel
def collocation_curvature(
    layout: tuple,
    address: int,
    z: FloatArray,
    mode: AnyArray,
    psi: AnyArray,
    coupled: Any,
    wave: AnyArray,
    units: AnyArray,
) -> AnyArray:
    """-psi (dL/dz) v, like `z`, from the model's `second` function at `address`.

    The constants oscillate as `wave` does, which is like the orbit or else is empty.
    """
    _, _, operator, weights, base, active, places, first, spreads, widths, scale, sizes = layout
    count, m, n, fields = len(widths), operator.shape[1], len(scale), len(spreads)
    size, duration = count * (m + 1) * n, math.exp(z[count * (m + 1) * n])
    states = stage_states(z, scale, count, m)
    constants = constants_at(base, active, sizes, places, z, size)
    moved, weighed = _extras(mode, size, len(z), coupled), _extras(psi, size, len(z), coupled)
    along = np.zeros((count, m, n + len(base)))
    second = np.empty((count, m, n + fields, n + len(base)))
    gradient, shares = np.zeros(len(z), mode.dtype), np.empty(n + fields, mode.dtype)
    for unit in units:
        _set_direction(along, mode, scale, unit)
        for c in range(len(active)):
            change = moved[places[c]] * unit.conjugate() * sizes[c]
            for i in range(count if change != 0 else 0):
                for j in range(m):
                    along[i, j, n + active[c]] = (
                        change * _at(wave, (i * (m + 1) + j + 1) * n)
                    ).real
        call_native(address, count * m, states, constants, along, second)
        for i in range(count):
            for j in range(m):
                place = (i * (m + 1) + j + 1) * n
                for a in range(n):
                    shares[a] = unit * psi[place + a] * (widths[i] * duration / scale[a])
                for r in range(fields):
                    share = unit * weighed[first + r] * (widths[i] * weights[j + 1] / spreads[r])
                    shares[n + r] = share * _at(wave, place).conjugate()
                for b in range(n):
                    gradient[place + b] += _weighed(shares, second, i, j, b) * scale[b]
                for c in range(len(active)):
                    entry = _weighed(shares, second, i, j, n + active[c])
                    gradient[size + places[c]] += entry * sizes[c]
    _add_duration(gradient, operator, count, n, z, mode, psi, moved[0], wave)
    return gradient


@kernel
def quadratic_terms(
    layout: tuple, address: int, z: FloatArray, mode: AnyArray, psi: AnyArray, units: AnyArray
) -> tuple[FloatArray, AnyArray, AnyArray]:
    """B(v, v*) and B(v, v) as loads on the intervals, and the row psi B(v*, .).

    B is the model's `second` function at `address`. The first load has one more entry, of zero.
    """
    _, _, operator, _, base, active, places, _, spreads, widths, scale, sizes = layout
    count, m, n = len(widths), operator.shape[1], len(scale)
    size, duration = count * (m + 1) * n, math.exp(z[count * (m + 1) * n])
    states = stage_states(z, scale, count, m)
    constants = constants_at(base, active, sizes, places, z, size)
    along = np.zeros((count, m, n + len(base)))
    second = np.empty((count, m, n + len(spreads), n + len(base)))
    steady, doubled, row = (
        np.zeros(size + 1),
        np.zeros(size, mode.dtype),
        np.zeros(size, mode.dtype),
    )
    for unit in units:
        _set_direction(along, mode, scale, unit)
        call_native(address, count * m, states, constants, along, second)
        for i in range(count):
            for a in range(n):
                to_load = unit * (widths[i] * duration / scale[a])
                for j in range(m):
                    place, square = (i * (m + 1) + j + 1) * n, 0 * unit
                    costate = psi[place + a] * to_load.conjugate()
                    for b in range(n):
                        bend = second[i, j, a, b] * scale[b]
                        square += bend * mode[place + b]
                        row[place + b] += bend * costate
                    steady[place + a] += (to_load * square.conjugate()).real
                    doubled[place + a] += to_load * square
    return steady, doubled, row


@kernel
def cubic_term(
    layout: tuple, address: int, z: FloatArray, mode: AnyArray, psi: AnyArray, is_real: bool
) -> tuple[complex, float, complex]:
    """psi C(v, v, v*), the sum of its terms' sizes, and psi v times the mean square of v.

    C is the model's `third` function at `address`. That takes a real direction, so a complex mode
    is sampled at three phases, over which its other harmonics cancel.
    """
    _, _, operator, weights, base, active, places, _, spreads, widths, scale, sizes = layout
    count, m, n, samples = len(widths), operator.shape[1], len(scale), 1 if is_real else 3
    size, duration = count * (m + 1) * n, math.exp(z[count * (m + 1) * n])
    states = stage_states(z, scale, count, m)
    constants = constants_at(base, active, sizes, places, z, size)
    along = np.zeros((count, m, n + len(base)))
    third, cubes = np.empty((count, m, n + len(spreads))), np.zeros((count, m, n), np.complex128)
    for sample in range(samples):
        unit = cmath.rect(1.0, sample * math.pi / 3)
        _set_direction(along, mode, scale, unit)
        call_native(address, count * m, states, constants, along, third)
        for i in range(count):
            for j in range(m):
                for a in range(n):
                    cubes[i, j, a] += unit * (third[i, j, a] * (1.0 if is_real else 8 / 9))
    total, terms, overlap, square = 0j, 0.0, 0j, 0.0
    for i in range(count):
        for a in range(n):
            to_load, share = widths[i] * duration / scale[a], widths[i] * scale[a] ** 2
            for j in range(m):
                place = (i * (m + 1) + j + 1) * n + a
                term, entry = psi[place] * to_load * cubes[i, j, a], mode[place]
                total, terms = total + term, terms + abs(term.real) + abs(term.imag)
                overlap += psi[place] * entry * (widths[i] * duration)
                square += share * weights[j + 1] * (entry * entry.conjugate()).real
    return total, terms, overlap * square


@subkernel
def _extras(vector: AnyArray, size: int, total: int, coupled: tuple[int, int]) -> AnyArray:
    """The entries after the orbit's, in their places in `z`."""
    extras = np.zeros(total - size, vector.dtype)
    for c in range(coupled[1]):
        extras[coupled[0] + c] = vector[size + c]
    return extras


@subkernel
def _at(wave: AnyArray, place: int) -> complex:
    return wave[place] if len(wave) else 1.0


@subkernel
def _set_direction(along: FloatArray, mode: AnyArray, scale: FloatArray, unit: complex) -> None:
    """At each stage, the unscaled real part of the mode divided by `unit`."""
    count, m, n = along.shape[0], along.shape[1], len(scale)
    for i in range(count):
        for j in range(m):
            for a in range(n):
                entry = mode[(i * (m + 1) + j + 1) * n + a]
                along[i, j, a] = (entry * unit.conjugate()).real * scale[a]


@subkernel
def _weighed(shares: AnyArray, second: FloatArray, i: int, j: int, column: int) -> complex:
    total = shares[0] * second[i, j, 0, column]
    for r in range(1, len(shares)):
        total += shares[r] * second[i, j, r, column]
    return total


@subkernel
def _add_duration(
    gradient: AnyArray,
    operator: FloatArray,
    count: int,
    n: int,
    z: FloatArray,
    mode: AnyArray,
    psi: AnyArray,
    stretch: complex,
    wave: AnyArray,
) -> None:
    """The duration multiplies the vector field, and its own column is the orbit's slope."""
    nodes, total = len(operator), 0 * stretch
    for i in range(count):
        for a in range(n):
            start = i * nodes * n + a
            for j in range(1, nodes):
                total += psi[start + j * n] * slope_at(operator, mode, start, n, j)
            for k in range(nodes - 1 if stretch != 0 else 0):
                pull = 0 * stretch
                for j in range(1, nodes):
                    pull += operator[j, k] * psi[start + j * n] * _at(wave, start + j * n)
                gradient[start + (k + 1) * n] += stretch * pull
                gradient[start] -= stretch * pull
                total -= stretch * pull * (z[start + (k + 1) * n] - z[start])
    gradient[count * nodes * n] += total
