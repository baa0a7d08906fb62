"""Whether a step holds a branch point, and the tests that are watched while one is located."""

import math

from contswarm.continuation.corrector import weakest_direction
from contswarm.continuation.protocol import BRANCHING, TURNING, Node, Signal, length, scalar_signal

# The error in the parameter's share of a tangent, beside a branch point.
_UPRIGHT = 1e-6


def branches_between(left: Node, right: Node) -> bool:
    """Whether an odd number of branch points lies between two nodes."""
    if not (left.branches and right.branches and left.linearization and right.linearization):
        return False
    return left.linearization.sign * right.linearization.sign < 0


def branching_signals(node: Node, own: dict[str, Signal]) -> dict[str, Signal]:
    """Roughly the smallest singular value, with the determinant's sign, and the test for a turn.

    A mode that crosses at the branch point may cross back at a fold in the same step. So on a
    branch, the turn is watched even if it is not among the node's `own` signals.
    """
    assert node.linearization is not None
    response = length(node.system, weakest_direction(node.system, node.linearization))
    value = node.linearization.sign / response if 0 < response < math.inf else 0.0
    signals = {BRANCHING: scalar_signal(value, smooth=True)}
    shares = node.tangent[node.system.parameter_place]
    if len(shares) == 1 and TURNING not in own:
        signals[TURNING] = scalar_signal(shares.item(), _UPRIGHT)
    return signals
