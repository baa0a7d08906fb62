"""The eigenvalues of an equilibrium, and how near the axis they can be told from it."""

import math
from typing import NamedTuple

import numpy as np

from contswarm.arrays import ComplexArray, FloatArray
from contswarm.continuation.protocol import Node, Signal, spectrum_signal
from contswarm.numerics.dense import DenseSolver
from contswarm.numerics.eigenvalues import against_axis, eigenvalues
from contswarm.numerics.matching import count_above
from contswarm.spectra.collisions import CANCELS, watch_collisions

# The rounding in an eigenvalue, relative to the terms that make it up.
EIGENVALUE_NOISE = 1e-12
_SIGNS = np.dtype(np.int8)


class Eigenvalues(NamedTuple):
    """A `Spectrum`. Real parts below `noise` have no sign."""

    values: ComplexArray
    noise: float

    def signal(self) -> Signal:
        return spectrum_signal(self.values, self.noise, modes=True)

    def unstable(self, margin: float = 0.0) -> int:
        return count_above(self.values, margin if margin > self.noise else self.noise)

    def verdict(self, margin: float = 0.0) -> bool | None:
        return None if math.isnan(self.noise) else not self.unstable(margin)


def critical_vectors(matrix: FloatArray, value: complex, count: int = 1) -> ComplexArray:
    """As rows, the `count` unit eigenvectors whose eigenvalues are nearest `value`."""
    values, vectors = np.linalg.eig(matrix)
    return vectors.T[np.argsort(np.abs(values - value))[:count]].astype(complex)


def oscillating_mode(matrix: FloatArray, frequency: float) -> ComplexArray:
    """An eigenvector for the simple eigenvalue i `frequency`, by inverse iteration."""
    n, shift = len(matrix), frequency * (1 + EIGENVALUE_NOISE)  # not exactly singular
    real = np.zeros((2 * n, 2 * n))  # acts on real and imaginary parts in turn
    real[::2, ::2] = real[1::2, 1::2] = matrix
    entries, stride = real.ravel(), 4 * n + 2
    entries[1::stride], entries[2 * n :: stride] = shift, -shift
    load = np.array([math.cos(i * i) for i in range(2 * n)])
    solve = DenseSolver(real).solve
    return solve(solve(load)).view(complex)


def watch_eigenvalues(node: Node, jacobian: FloatArray) -> None:
    """Add the signal of a finite matrix's spectrum to `node`, with the verdict."""
    values, signs = eigenvalues(jacobian[None])[0], np.empty(len(jacobian), _SIGNS)
    noise, slowest, unstable, total = against_axis(values, EIGENVALUE_NOISE, values, signs)
    if _may_gain(noise, slowest):
        node.observe("eigenvalues", eigenvalues_of(jacobian))
    else:
        node.signals["eigenvalues"] = Signal(values, signs, noise, modes=True, plain=True)
        node.stable = not unstable
    if abs(total) <= CANCELS * noise:
        watch_collisions(node, node.signals["eigenvalues"])


def _may_gain(noise: float, slowest: float) -> bool:
    """A mode's own terms are at least its size, so only a slow one can be found more sharply."""
    return EIGENVALUE_NOISE * slowest < noise / 100


def eigenvalues_of(jacobian: FloatArray) -> Eigenvalues:
    """The spectrum of a finite matrix.

    The usual method has an error in proportion to the fastest mode, which in a stiff model may
    exceed the slow ones. Those are therefore worked out again from their own vectors.
    """
    values, signs = eigenvalues(jacobian[None])[0], np.empty(len(jacobian), _SIGNS)
    coarse, slowest, _, _ = against_axis(values, EIGENVALUE_NOISE, values.copy(), signs)
    if not _may_gain(coarse, slowest):
        return Eigenvalues(values, coarse)
    rough, right = np.linalg.eig(jacobian)
    try:
        left = np.linalg.inv(right)
    except np.linalg.LinAlgError:  # a multiple eigenvalue with only one vector
        return Eigenvalues(values, coarse)
    doubtful = np.abs(rough.real) <= coarse
    terms = ((np.abs(left) @ np.abs(jacobian)) * np.abs(right).T).sum(axis=1)
    noise = EIGENVALUE_NOISE * terms[doubtful].max(initial=0.0)
    # The refined value's error is of second order in that of its vectors.
    noise = max(noise, EIGENVALUE_NOISE * coarse)
    if not (doubtful.any() and noise < coarse / 100):
        return Eigenvalues(values, coarse)
    refined = ((left @ jacobian) * right.T).sum(axis=1)
    refined = np.where(rough.imag == 0, refined.real, refined).astype(complex)
    # LAPACK puts each pair's upper member first. The two must stay exact conjugates.
    lower = np.flatnonzero(rough.imag < 0)
    refined[lower] = refined[lower - 1].conj()
    return Eigenvalues(np.where(doubtful, refined, rough), float(noise))
