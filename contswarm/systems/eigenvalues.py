"""The eigenvalues of an equilibrium, and how near the axis they can be told from it."""

import numpy as np

from contswarm.arrays import ComplexArray, FloatArray

# The rounding in an eigenvalue, relative to the terms that make it up.
EIGENVALUE_NOISE = 1e-12


def eigenvalues_and_noise(jacobian: FloatArray) -> tuple[ComplexArray, float]:
    """The eigenvalues of a finite matrix, and the size below which a real part has no sign.

    The usual method has an error in proportion to the fastest mode, which in a stiff model may
    exceed the slow ones. Those are therefore worked out again from their own vectors.
    """
    values = np.linalg.eigvals(jacobian).astype(complex)
    coarse = EIGENVALUE_NOISE * float(np.abs(values).max())
    if np.abs(values.real).min() > coarse:
        return values, coarse
    rough, right = np.linalg.eig(jacobian)
    try:
        left = np.linalg.inv(right)
    except np.linalg.LinAlgError:  # a multiple eigenvalue with only one vector
        return values, coarse
    doubtful = np.abs(rough.real) <= coarse
    terms = ((np.abs(left) @ np.abs(jacobian)) * np.abs(right).T).sum(axis=1)
    noise = EIGENVALUE_NOISE * terms[doubtful].max(initial=0.0)
    # The refined value's error is of second order in that of its vectors.
    noise = max(noise, EIGENVALUE_NOISE * coarse)
    if not (doubtful.any() and noise < coarse / 100):
        return values, coarse
    refined = ((left @ jacobian) * right.T).sum(axis=1)
    refined = np.where(rough.imag == 0, refined.real, refined).astype(complex)
    # LAPACK puts each pair's upper member first. The two must stay exact conjugates.
    lower = np.flatnonzero(rough.imag < 0)
    refined[lower] = refined[lower - 1].conj()
    return np.where(doubtful, refined, rough), float(noise)
