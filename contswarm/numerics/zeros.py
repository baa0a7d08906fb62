"""The zeros of a compiled model: its scaled equations, and the two calls that a step makes.

A vector `z` holds the states and then the free parameters, each divided by its one of the `units`.
An equation is divided by its state's unit. Further unknowns and equations may follow.
"""

import math
from typing import NamedTuple

from contswarm.arrays import FloatArray, IntArray
from contswarm.numerics.dense import invert
from contswarm.numerics.kernel import in_place, kernel, subkernel
from contswarm.numerics.native_call import call_native
from contswarm.numerics.newton import iterate


class Rates(NamedTuple):
    """A model with n states and q constants, and the arrays that its functions read and write."""

    values_address: int
    jacobian_address: int
    free: IntArray  # which constants are unknowns
    constants: FloatArray  # (q,)
    states: FloatArray  # (n,)
    values: FloatArray  # (rows,)
    slopes: FloatArray  # (rows, n + q)


class DenseWorkspace(NamedTuple):
    """Scratch for a step, with `size` unknowns. Nothing in it outlasts a call."""

    residual: FloatArray  # (size,)
    matrix: FloatArray  # (size, size)
    inverse: FloatArray  # (size, size)
    iterates: FloatArray  # (ITERATIONS, size)
    history: FloatArray  # (ITERATIONS, size)


@in_place
@kernel
def fill_residual(rates: Rates, units: FloatArray, z: FloatArray, residual: FloatArray) -> None:
    """With the scaled rates, and then zeros."""
    states, constants, values = rates.states, rates.constants, rates.values
    unscale(z, units, rates.free, states, constants)
    call_native(rates.values_address, 1, states, constants, constants, values)
    for i in range(len(z)):
        residual[i] = values[i] / units[i] if i < len(states) else 0.0


@in_place
@kernel
def fill_matrix(rates: Rates, units: FloatArray, z: FloatArray, matrix: FloatArray) -> None:
    """With the derivatives of that residual."""
    states, constants = rates.states, rates.constants
    unscale(z, units, rates.free, states, constants)
    call_native(rates.jacobian_address, 1, states, constants, constants, rates.slopes)
    scale_slopes(rates.slopes, rates.free, units, matrix)


@in_place
@kernel
def scale_slopes(slopes: FloatArray, free: IntArray, units: FloatArray, matrix: FloatArray) -> None:
    """Fill `matrix` with the scaled form of the model's `slopes`, and zeros beyond those."""
    n = len(units) - len(free)
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            if i < n and j < len(units):
                matrix[i, j] = slopes[i, j if j < n else n + free[j - n]] * (units[j] / units[i])
            else:
                matrix[i, j] = 0.0


@in_place
@kernel
def unscale(
    z: FloatArray, units: FloatArray, free: IntArray, states: FloatArray, constants: FloatArray
) -> None:
    """Fill the `states`, and the `free` ones of the `constants`."""
    n = len(states)
    for i in range(n):
        states[i] = z[i] * units[i]
    for i in range(len(free)):
        constants[free[i]] = z[n + i] * units[n + i]


@kernel
def correct_zero(
    rates: Rates,
    work: DenseWorkspace,
    units: FloatArray,
    weights: FloatArray,
    row: FloatArray,
    radius: float,
    z: FloatArray,
) -> tuple[bool, float]:
    """Overwrite the guess `z` by `iterate`'s result, with `row` as the last row of the matrix."""
    system = rates, work, units, row
    last, is_solved, size = iterate(_correction, system, weights, work.history, z, radius, False)
    for i in range(len(z)):
        z[i] = last[i]
    return is_solved, size


@subkernel
def _correction(system: tuple, z: FloatArray, iteration: int, is_factored: bool) -> FloatArray:
    rates, work, units, row = system
    residual, matrix, inverse, iterates, _ = work
    fill_residual(rates, units, z, residual)
    if not is_factored:
        fill_matrix(rates, units, z, matrix)
        for j in range(len(z)):
            matrix[len(z) - 1, j] = row[j]
        invert(matrix, inverse)
    for i in range(len(z)):
        total = 0.0
        for j in range(len(z)):
            total += inverse[i, j] * residual[j]
        iterates[iteration, i] = total
    return iterates[iteration]


@in_place
@kernel
def examine_zero(
    rates: Rates,
    matrix: FloatArray,
    units: FloatArray,
    weights: FloatArray,
    z: FloatArray,
    heading: FloatArray,
    jacobian: FloatArray,
    inverse: FloatArray,
    tangent: FloatArray,
) -> float:
    """Fill the last three arrays at `z`, and return the determinant's sign. `matrix` is scratch.

    The `jacobian` (n, n) is by the states. The `inverse` is that of the whole matrix, whose last
    row measures along `heading`. The sign is NaN if that matrix is not finite.
    """
    last, zero = len(z) - 1, 0.0
    fill_matrix(rates, units, z, matrix)
    for j in range(len(z)):
        matrix[last, j] = weights[j] * heading[j]
        for i in range(len(z)):
            zero = zero if math.isfinite(matrix[i, j]) else math.nan
            if i < len(jacobian) and j < len(jacobian):
                jacobian[i, j] = matrix[i, j]
    sign, square = invert(matrix, inverse), 0.0
    for i in range(len(z)):
        square += weights[i] * inverse[i, last] ** 2
    for i in range(len(z)):
        tangent[i] = inverse[i, last] / math.sqrt(square)
    return sign + zero
