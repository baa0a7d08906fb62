"""`AlgebraicSystem` and `SingularCurve` for a large model: a sparse matrix, with dense borders."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from contswarm.arrays import FloatArray
from contswarm.continuation.outcome import Rejection, StepFailure
from contswarm.continuation.protocol import Node, unit_tangent
from contswarm.continuation.recipe import Recipe
from contswarm.discretization.algebraic import AlgebraicSystem
from contswarm.discretization.algebraic_point import AlgebraicPoint
from contswarm.discretization.scaling import power_of_two
from contswarm.discretization.singular import Shift, SingularCurve
from contswarm.discretization.sparse_scales import Families
from contswarm.models.sparse import rescaled
from contswarm.numerics.rescaling import LARGE, MEMORY, SHRINKAGE, SMALL
from contswarm.numerics.sparse import BorderedFactors


class SparseSystem(AlgebraicSystem):
    """f(x, p) = 0, for a point that has a `_sparse` field."""

    def __init__(self, recipe: Recipe, point: AlgebraicPoint) -> None:
        assert point._sparse is not None
        self.rates, self._origin = point._sparse, point._values
        super().__init__(recipe, point)

    def residual(self, z: FloatArray) -> FloatArray:
        residual = np.zeros(len(z))
        residual[: self.n] = self.rates.values(*self.unscaled(z)) / self.scale
        return residual

    def linearize(self, z: FloatArray, row: FloatArray | None) -> Any:
        core, columns = self._parts(self.rates.jacobian(*self.unscaled(z)))
        rows = self._further_rows(z)
        return BorderedFactors(core, columns, rows if row is None else np.vstack([rows, row]))

    def node(
        self,
        z: FloatArray,
        heading: FloatArray,
        *,
        signals: bool = True,
        exact: bool = False,
        inside: bool = False,
    ) -> Node:
        system = self.anchored(z)
        solver = system.linearize(z, self.weights * heading)
        if not solver.is_finite:
            raise StepFailure(Rejection.NOT_FINITE)
        node = Node(system, z, heading if exact else unit_tangent(self, solver), {}, solver)
        node.findings = solver.core
        if signals:
            system._watch(node, solver.core)
        return node

    def _parts(self, derivative: sparse.csc_array) -> tuple[sparse.csc_array, FloatArray]:
        """Scaled: its columns for the states, and those for the other unknowns."""
        columns = np.zeros((self.n, len(self.weights) - self.n))
        if count := len(self.free.indices):
            slopes = derivative[:, self.n + self.free.indices].toarray()
            columns[:, :count] = slopes * self.free.sizes / self.scale[:, None]
        return rescaled(derivative, self.scale, self.scale), columns

    def _further_rows(self, z: FloatArray) -> FloatArray:
        """The derivatives of the equations that a subclass adds."""
        return np.zeros((0, len(z)))

    @cached_property
    def _families(self) -> Families:
        return Families(self.rates, self._origin, self._constants)

    def _better_scale(self, node: Node) -> FloatArray | None:
        speed = math.hypot(*node.tangent[self.free.place]) or 1e-300
        variation = np.minimum(np.abs(node.tangent[: self.n]) / speed, 1.0)
        sizes = np.maximum(np.abs(node.z[: self.n]), variation) * self.scale
        wanted = self._families.scale(sizes, self.scale) / self.scale
        if wanted.min() > SMALL and wanted.max() < LARGE:
            return None
        least = np.maximum(SHRINKAGE, MEMORY * self._peak / self.scale)
        scale = self.scale * power_of_two(np.maximum(wanted, least))
        return None if np.array_equal(scale, self.scale) else scale


class SparseSingularCurve(SparseSystem, SingularCurve):
    """Each point's borders are the null vectors that the last point's borders give."""

    def residual(self, z: FloatArray) -> FloatArray:
        residual = super().residual(z)
        residual[self.n : -1] = self._factors(z).solve(self._unit_loads[:, 0])[-self.nullity :]
        return residual

    @cached_property
    def _unit_loads(self) -> FloatArray:
        size = self.nullity * self.n
        return np.eye(size + self.nullity, self.nullity, -size)

    def _further_rows(self, z: FloatArray) -> FloatArray:
        factors, n, at = self._factors(z), self.n, self.unscaled(z)
        v = factors.solve(self._unit_loads[:, 0])[: -self.nullity]
        left = factors.solve_transposed(self._unit_loads)[: -self.nullity].T
        rows = np.zeros((self.nullity, len(z)))
        for block, part in enumerate(v.reshape(-1, n)):
            along = np.concatenate([part * self.scale, np.zeros(len(self._constants))])
            core, columns = self._parts(self.rates.second(*at, along))
            own = left[:, block * n :][:, :n] / self.rate
            rows -= np.hstack([own @ core, own @ columns])
        if self.extra_unknowns:
            rows[:, -1] = -left @ (self._blocks(self._slope(z)) @ v)
        return rows

    def _first_borders(self, z: FloatArray) -> None:
        shape = 2, self.nullity * self.n, self.nullity
        self._left, self._right = np.random.default_rng(0).standard_normal(shape)
        for _ in range(2):
            self._choose_borders(z)

    def _choose_borders(self, z: FloatArray) -> None:
        factors = self._factors(z)
        both = factors.solve_transposed(self._unit_loads), factors.solve(self._unit_loads)
        if not np.isfinite(both).all():
            raise StepFailure(Rejection.SINGULAR if factors.is_finite else Rejection.NOT_FINITE)
        self._left, self._right = (np.linalg.qr(part[: -self.nullity])[0] for part in both)
        if self.nullity > 1:  # as for a dense matrix
            self._right = self._right @ np.linalg.svd(self._right[self.n :], False)[2].T

    def _factors(self, z: FloatArray) -> BorderedFactors:
        """Of M with its borders."""
        matrix = self.rates.slopes(*self.unscaled(z), self.scale) / self.rate
        if self.nullity > 1:
            matrix = sparse.block_diag([matrix] * self.nullity, "csc") + self._blocks(
                self._shift(z)
            )
        rows = np.pad(self._right.T, [(0, 0), (0, self.nullity)])
        return BorderedFactors(sparse.csc_array(matrix), self._left, rows)

    def _blocks(self, shift: Shift) -> sparse.csc_array:
        return sparse.kron(sparse.csc_array(np.array(shift)), sparse.identity(self.n), "csc")
