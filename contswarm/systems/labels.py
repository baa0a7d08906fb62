"""Rules for naming hits that equilibria and cycles share."""

from collections.abc import Sequence

from contswarm.continuation.protocol import BRANCHING, Event, Hit

# Two tests for one branch point agree on its place along the curve to well within this.
SAME_PLACE = 2e-4
# At a fold, the parameter's share of the unit tangent is zero to well within this.
_TURNING = 1e-3


def at_branch_point(hit: Hit, hits: Sequence[Hit]) -> bool:
    """Whether `hit` only repeats a branch point that the determinant has found."""
    return any(
        other.name == BRANCHING and abs(other.position - hit.position) < SAME_PLACE
        for other in hits
    )


def real_crossing(hit: Hit, count: int, parameter_index: int) -> Event:
    """`count` real eigenvalues pass zero: a fold if just one does and the branch turns."""
    turns = abs(hit.node.tangent[parameter_index]) < _TURNING
    return Event(hit, "LP" if count == 1 and turns else "BP", multiplicity(count))


def multiplicity(count: int) -> dict[str, int]:
    """The detail that records a multiple crossing."""
    return {"multiplicity": count} if count > 1 else {}
