"""Transfer matrices across the pieces of intervals that are too stiff for their own.

A piece is crossed by Radau's method, which damps what it cannot follow, though too little.
"""

import numpy as np

from contswarm.arrays import ComplexArray, FloatArray, IntArray
from contswarm.numerics.basis import radau
from contswarm.numerics.eigenvalues import eigenvalues
from contswarm.numerics.intervals import eliminate_stages
from contswarm.numerics.mesh import evaluate
from contswarm.numerics.stiffness import (
    add_lasting_pieces,
    damping,
    interval_stiffness,
    most_fast_decays,
    most_lost_damping,
    one_fast_decay,
    piece_phases,
    plain_pieces,
)
from contswarm.spectra.cycle_data import CycleData
from contswarm.spectra.multipliers import TINY
from contswarm.spectra.sharpening import DEAD

_PIECE_DEGREE = 7
# A mode that grows by exp(this) in one interval swamps the flow with the orbit's error.
_SWAMPS = 40.0
# One that grows as much in a period is not worth this many times the usual number of pieces.
_DEAR = 10
# Growth, or lost damping, by less than exp(this) is no more than the roughness of its estimate.
_LITTLE = 2.0
# Matrix entries that are held at once.
_MOST_ENTRIES = 4_000_000


class Stiffness:
    """Each interval's duration times its fastest rate, and the modes that have those rates."""

    def __init__(self, steps: FloatArray, jacobians: FloatArray) -> None:
        self._steps, self._jacobians = steps, jacobians
        self.each, self.greatest = interval_stiffness(steps, jacobians)
        self._found: ComplexArray | None = None

    def fast_decays(self, limit: float) -> int:
        """The most modes that are beyond `limit` in one interval, or n unless all those decay."""
        if one_fast_decay(self._steps, self._jacobians, self.each, limit):
            return 1
        return most_fast_decays(self._exponents(), self.each, limit)

    def pieces(self, beyond: float, limit: float, enough: int, spared: int) -> IntArray | None:
        """For each interval `beyond` a stiffness, how many pieces are within `limit`. Otherwise 0.

        There are no more than `enough` for the sake of the `spared` fastest modes, if those die in
        the interval. There are None if a mode grows so much that no reasonable number would do.
        """
        pieces, ends = plain_pieces(self._steps, self._jacobians, self.each, beyond, limit, enough)
        if not len(ends):
            return pieces
        most, total = add_lasting_pieces(pieces, eigenvalues(ends), limit, enough, DEAD, spared)
        is_dear = total > _SWAMPS and pieces.sum() > _DEAR * len(pieces) * enough
        return None if most > _SWAMPS or is_dear else pieces

    def sparable(self, pieces: IntArray) -> int:
        """How many of the fastest modes may be damped as roughly as this, or n if all may.

        Along a canard, a mode that has died grows again. If it was damped by less than that, it
        seems unstable. An interval has its Gauss transfer matrix where `pieces` is 0.
        """
        _, m, n, _ = self._jacobians.shape
        if most_lost_damping(self._steps, self._jacobians, pieces, _PIECE_DEGREE) <= _LITTLE:
            return n
        exact, applied, regrowth = damping(self._exponents(), pieces, m, _PIECE_DEGREE)
        if regrowth >= _LITTLE:
            for mode, (due, given) in enumerate(zip(exact.tolist(), applied.tolist(), strict=True)):
                if given < min(regrowth + TINY, due - _LITTLE):
                    return mode
        return n

    def _exponents(self) -> ComplexArray:
        """The eigenvalues in the middle of each interval, times its duration."""
        if self._found is None:
            middles = self._jacobians[:, self._jacobians.shape[1] // 2]
            self._found = eigenvalues(middles * self._steps[:, None, None])
        return self._found


def piece_transfers(solution: CycleData, pieces: IntArray) -> FloatArray:
    """The transfer matrices of `pieces[i]` equal parts of each interval i."""
    orbit, basis, n = solution.orbit, radau(_PIECE_DEGREE), len(solution.scale)
    phases, widths = piece_phases(orbit.mesh, pieces, basis.nodes[1:])
    polynomials = orbit.mesh, orbit.basis.nodes, np.ascontiguousarray(orbit.values)
    batch, transfers = max(1, _MOST_ENTRIES // (_PIECE_DEGREE * n) ** 2), []
    for first in range(0, len(widths), batch):
        states = evaluate(*polynomials, phases[first : first + batch].ravel())
        jacobians = solution.jacobians(states.reshape(-1, _PIECE_DEGREE, n))
        steps = widths[first : first + batch] * solution.period
        transfers.append(eliminate_stages(basis.operator, steps, jacobians).transfers)
    return np.concatenate(transfers)
