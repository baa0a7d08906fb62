"""The defining system of a branch of equilibria."""

from collections.abc import Sequence

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.details import Details
from contswarm.continuation.naming import at_branch_point, real_crossing
from contswarm.continuation.protocol import (
    REAL,
    Event,
    Hit,
    Node,
)
from contswarm.discretization.algebraic import AlgebraicSystem
from contswarm.discretization.small import SmallSystem
from contswarm.spectra.collisions import COLLISION, collision_event
from contswarm.spectra.dense import watch_eigenvalues

# The eigenvalue and the tangent place a fold within this of each other along the curve.
_AT_FOLD = 1e-6
# So near a fold, a frequency below this fraction of the Jacobian's size may be zero.
_SLOW = 3e-3


class EquilibriumSystem(AlgebraicSystem):
    """Watches the eigenvalues, for folds, branch points and Hopf points."""

    def interpret(self, hits: Sequence[Hit]) -> list[Event]:
        events = super().interpret(hits)
        turns = [event.hit for event in events if event.kind == "LP"]
        events += [collision_event(h, "eigenvalues", "HB") for h in hits if h.name == COLLISION]
        for hit in (hit for hit in hits if hit.name == "eigenvalues"):
            folds = any(abs(hit.position - turn.position) < _AT_FOLD for turn in turns)
            # Beside a Bogdanov-Takens point, rounding can turn a fold's eigenvalue into a pair.
            slowest = _SLOW * np.abs(hit.node.findings).max() if folds else REAL * _rate(hit.node)
            frequencies = [value.imag for value in hit.values.tolist() if value.imag > slowest]
            real = len(hit.values) - len(frequencies)
            if real and not folds and not at_branch_point(hit, hits):
                events.append(real_crossing(hit, real))
            if frequencies:
                details = Details(frequencies[0], multiplicity=max(1, len(frequencies) // 2))
                events.append(Event(hit, "HB", details))
        return events

    def _watch(self, node: Node, jacobian: FloatArray) -> None:
        watch_eigenvalues(node, jacobian)
        self._watch_turning(node)


class SmallEquilibriumSystem(SmallSystem, EquilibriumSystem):
    """The same, with compiled steps."""


def _rate(node: Node) -> float:
    """A rate against which a frequency counts as zero: the slowest that is not critical."""
    signal = node.signals["eigenvalues"]
    sizes = map(abs, signal.values.tolist())
    return min((size for size in sizes if size > 1e3 * signal.noise), default=1.0)
