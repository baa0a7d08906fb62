"""Polynomial bases for collocation on the unit interval.

A polynomial of degree m is held by its values at the left end and at the m collocation
points (the stages). A whole orbit is then an array of shape (intervals, m + 1, n).
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from contswarm.arrays import FloatArray


class Basis(NamedTuple):
    """Tables for one set of collocation points.

    The last three tables act on the stage values less the value at the left end.
    """

    nodes: FloatArray  # (m + 1,): 0, then the collocation points
    weights: FloatArray  # (m + 1,): quadrature over the nodes; the first is zero
    operator: FloatArray  # (m + 1, m): the interval's rise, then the stages' slopes
    edge_slopes: FloatArray  # (2, m): the slope at the left end and at the right end
    top_coefficient: FloatArray  # (m,): that of the highest Legendre polynomial
    error_factor: float  # an interval's largest error, per unit of defect at its ends


@functools.cache
def gauss(degree: int) -> Basis:
    """Gauss-Legendre points: order 2m at mesh points, and symmetric in time."""
    return _basis(legendre.leggauss(degree)[0])


@functools.cache
def radau(degree: int) -> Basis:
    """Radau IIA points: order 2m - 1, and they damp modes too fast to resolve."""
    return _basis(np.sort(legendre.legroots([0] * (degree - 1) + [-1, 1]).real))


def growth_error_constant(degree: int) -> float:
    """A Gauss interval gets exp(z) wrong by about this times z**(2 degree + 1)."""
    factorial = math.factorial
    return factorial(degree) ** 2 / (factorial(2 * degree) * factorial(2 * degree + 1))


def weights_at_zero(abscissae: FloatArray) -> FloatArray:
    """What to multiply values at `abscissae` by, to get their polynomial's value at zero."""
    return np.linalg.inv(np.vander(abscissae / np.abs(abscissae).max(), increasing=True))[0]


def _basis(roots: FloatArray) -> Basis:
    """Build the tables from collocation points given on [-1, 1]."""
    degree = len(roots)
    nodes = np.r_[-1.0, roots]
    cardinal = np.linalg.inv(legendre.legvander(nodes, degree))[:, 1:]
    slope = 2 * legendre.legder(cardinal)
    operator = np.vstack([legendre.legval(1.0, cardinal), legendre.legval(roots, slope).T])
    weights = np.linalg.inv(legendre.legvander(roots, degree - 1))[0]
    # The defect has the shape of the polynomial that vanishes at the stages, and the error is
    # its integral, which is largest at a stage.
    defect = legendre.legfromroots(roots)
    error = legendre.legval(roots, legendre.legint(defect, lbnd=-1)) / 2
    return Basis(
        nodes=(nodes + 1) / 2,
        weights=np.r_[0.0, weights],
        operator=np.ascontiguousarray(operator),
        edge_slopes=np.ascontiguousarray(legendre.legval(np.array([-1.0, 1.0]), slope).T),
        top_coefficient=cardinal[-1].copy(),
        error_factor=float(np.abs(error).max() / abs(legendre.legval(1.0, defect))),
    )
