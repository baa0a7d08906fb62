"""A periodic orbit as a piecewise polynomial of its phase in [0, 1]."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from contswarm.arrays import FloatArray
from contswarm.numerics.basis import Basis, gauss
from contswarm.numerics.mesh import evaluate, node_phases


def wrapped(angles: FloatArray) -> FloatArray:
    """`angles` less whole turns, from -pi up to pi."""
    return (angles + np.pi) % (2 * np.pi) - np.pi


class Orbit(NamedTuple):
    """Values at each interval's left end and Gauss points."""

    mesh: FloatArray  # (intervals + 1,), from 0 to 1
    values: FloatArray  # (intervals, degree + 1, n)
    winding: FloatArray  # (n,): what each state gains in a period

    @property
    def basis(self) -> Basis:
        return gauss(self.values.shape[1] - 1)

    @property
    def quadrature(self) -> FloatArray:
        """Weights (intervals, degree + 1) that average over the period."""
        return np.diff(self.mesh)[:, None] * self.basis.weights

    def at(self, phases: ArrayLike) -> FloatArray:
        """The states at any phases, in any period, with one more axis than `phases`."""
        turns, within = np.divmod(np.asarray(phases, float), 1.0)
        values = np.ascontiguousarray(self.values)
        states = evaluate(self.mesh, self.basis.nodes, values, np.ravel(within))
        return states.reshape(*turns.shape, len(self.winding)) + turns[..., None] * self.winding

    def on(self, mesh: FloatArray, degree: int) -> "Orbit":
        """The same orbit on another mesh."""
        if degree + 1 == self.values.shape[1] and np.array_equal(mesh, self.mesh):
            return self
        return Orbit(mesh, self.at(node_phases(mesh, gauss(degree).nodes)), self.winding)

    def twice(self) -> "Orbit":
        """Two periods as one."""
        mesh, values, winding = self
        return Orbit(np.r_[mesh[:-1], 1 + mesh] / 2, np.r_[values, values + winding], 2 * winding)

    def average(self, values: FloatArray) -> FloatArray:
        """The mean of `values` (intervals, degree + 1, ...) over the period."""
        return np.tensordot(self.quadrature, values, 2)
