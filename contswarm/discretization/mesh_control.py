"""How fine a mesh must be, and when it is replaced."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.outcome import Rejection, StepFailure, StopReason
from contswarm.discretization.collocation import Collocation
from contswarm.discretization.conditions import Periodicity
from contswarm.numerics.mesh import equidistribute, width_range
from contswarm.spectra.multipliers import TRUST, Multipliers

# A new mesh aims at this fraction of the tolerance, and is replaced when it reaches the second.
# The margin lets the next step change the orbit without having to be taken twice.
_MESH_TARGET, _MESH_DUE = 0.03, 0.15
# An ample mesh is replaced once this fraction of its intervals would do.
_WORTH_THINNING = 0.8
# Moving the largest mesh's points does not cut its error by more than this factor.
_HOPELESS = 10.0
# The Gauss points of a narrower interval, near the end of the period, would be the same number.
_NARROWEST = 4e-15
# For the sake of sensitive multipliers the tolerance is cut by the first factor at a time, and
# by the second at most. That takes three times the intervals, and gains them six digits.
_SHARPENING, _SHARPEST = 0.07, 2e-4
# Making a mesh's halves alike is worth this many times the intervals.
_DEAREST = 1.2


class MeshControl(NamedTuple):
    """`tolerance` is the `usual` one, unless sensitive multipliers have asked for less."""

    tolerance: float
    usual: float
    fewest: int
    most: int

    def accepts(self, errors: FloatArray, largest: float) -> bool:
        """Whether a mesh whose intervals have these `errors` will do."""
        return largest <= self.tolerance and len(errors) >= self.fewest

    def better_mesh(self, problem: Collocation, errors: FloatArray, resolved: bool) -> FloatArray:
        """A mesh that suits the `errors`: the problem's own, unless it is due to be replaced."""
        mesh, count, largest = problem.mesh, len(errors), max(errors.tolist())
        aims = problem.shape[1], _MESH_TARGET * self.tolerance, self.fewest
        is_closed = isinstance(problem.ends, Periodicity)
        better = equidistribute(mesh, errors, *aims, 2**40, is_closed)
        ample = resolved and largest < _MESH_DUE * self.tolerance
        if ample and len(better) - 1 > _WORTH_THINNING * count:
            return mesh
        if width_range(better)[0] < _NARROWEST:
            raise StepFailure(Rejection.TOO_BRIEF)
        if len(better) - 1 <= self.most:
            return better
        if count == self.most and largest > _HOPELESS * self.tolerance:
            raise StepFailure(StopReason.MESH_LIMIT)
        return equidistribute(mesh, errors, *aims, self.most, is_closed)

    def with_like_halves(self, mesh: FloatArray) -> FloatArray:
        """A mesh that repeats after half a period, if few more intervals do that. Otherwise `mesh`.

        It is as fine as either half of `mesh`. On it, a cycle that repeats or is mirrored after
        half a period does so exactly. Any other mesh would round off the branch point at which
        that symmetry is lost, into a fold.
        """
        count, phases = len(mesh) - 1, mesh.tolist()
        middle = bisect_left(phases, 0.5)
        if phases[middle] == 0.5 and [p + 0.5 for p in phases[: middle + 1]] == phases[middle:]:
            return mesh
        if abs(2 * middle - count) > (_DEAREST - 1) * count + 2:
            return mesh
        corners, numbers = np.sort(np.append(mesh % 0.5, 0.5)), np.arange(count + 1)
        first, second = (np.diff(np.interp(corners + at, mesh, numbers)) for at in (0.0, 0.5))
        passed = np.append(0.0, np.maximum(first, second).cumsum())
        wanted = math.ceil(passed[-1])
        if 2 * passed[-1] > _DEAREST * count or 2 * wanted > self.most:
            return mesh
        half = np.interp(np.arange(wanted) * passed[-1] / wanted, passed, corners)
        return np.concatenate([half, half + 0.5, [1.0]])

    def suited(self, multipliers: Multipliers, error: float, count: int) -> "MeshControl":
        """Stricter while multipliers amplify too much the `error` of `count` intervals."""
        if multipliers.error < _SHARPENING**3 * TRUST or not multipliers.wants_finer_mesh:
            if self.tolerance < self.usual:
                return self._replace(tolerance=min(self.usual, 2 * self.tolerance))
        elif not multipliers.trusted:
            wanted = _SHARPENING * min(error / _MESH_TARGET, self.tolerance)
            if 2 * count < self.most and wanted > _SHARPEST * self.usual:
                return self._replace(tolerance=wanted)
        return self
