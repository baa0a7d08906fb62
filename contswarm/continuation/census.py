"""The invariant of detection: the number of unstable modes changes only at located crossings."""

import math
from collections.abc import Mapping, Sequence

from contswarm.continuation.protocol import LOST, REAL, SAME_PLACE, Hit, Node, Signal
from contswarm.continuation.user_events import is_users
from contswarm.numerics.matching import count_modes, partners

# For each spectrum, the fewest and the most unstable modes that there may be.
Census = Mapping[str, tuple[int, int]]


def first_census(node: Node, nearby: Mapping[str, Signal]) -> Census:
    """The count at a start, where a mode that is on the axis may leave it to either side.

    A complex mode that is on the axis `nearby` too is neutral, and has no such freedom.
    """
    census = {}
    for name, signal in node.signals.items():
        if signal.modes:
            fewest, most, _ = _count(signal, True)
            if most > fewest:
                values, others = signal.values, nearby.get(name, signal).values
                moving = abs(others[partners(values, others)].real) > signal.noise
                free = (abs(values.real) <= signal.noise) & (moving | (values.imag < REAL))
                most = fewest + int(free.sum())
            census[name] = fewest, most
    return census


def next_census(census: Census, start: Node, node: Node, hits: Sequence[Hit]) -> Census | None:
    """The count at `node`, a step from `start`. None if the `hits` do not account for it."""
    found = {}
    names = [hit.name for hit in hits] if hits else ()
    for name, signal in node.signals.items():
        if not signal.modes:
            continue
        fewest, most, halves = _count(signal, name in names)
        is_same = not (hits or signal.logarithms) and census.get(name) == (fewest, most)
        if not is_same and name in census and LOST not in names:
            low, high = census[name]
            own, crossed, stand_ins = _tally(hits, name) if hits else ((), 0, 0)
            if low == high and fewest == most and not stand_ins:
                if (fewest - low - crossed) % 2:
                    return None
                if signal.logarithms and _misses_doubling(start.signals[name], halves, own):
                    return None
            crossed += 2 * stand_ins
            if fewest < low - crossed:
                fewest = low - crossed
            if most > high + crossed:
                most = high + crossed
            if fewest > most:
                return None
        found[name] = fewest, most
    return found


def _tally(hits: Sequence[Hit], name: str) -> tuple[Sequence[Hit], int, int]:
    """A spectrum's own hits, how many modes cross at them, and how many others may stand in."""
    own = [hit for hit in hits if hit.name == name]
    stand_ins = sum(_stands_in(hit, own) for hit in hits if hit.name != name)
    return own, sum(len(hit.values) for hit in own), stand_ins


def _misses_doubling(before: Signal, after: int, hits: Sequence[Hit]) -> bool:
    """Multipliers below -1 come and go in pairs, except by passing through -1.

    `after` is their number at the end of the step.
    """
    count = _count(before, False)[2] + after
    for hit in hits:
        count += sum(value.imag > math.pi - REAL for value in hit.values.tolist())
    return count % 2 == 1


def _stands_in(hit: Hit, own: Sequence[Hit]) -> bool:
    """Whether another test's `hit` may mark a change that the spectrum's `own` hits do not.

    Without damping a mode leaves the axis and never crosses it. Where several modes meet at a
    fold, they cannot be told apart.
    """
    beside = (other for other in own if abs(other.position - hit.position) < SAME_PLACE)
    return not is_users(hit.name) and sum(len(other.values) for other in beside) != 1


def _count(signal: Signal, is_crossing: bool) -> tuple[int, int, int]:
    return count_modes(signal.values, signal.signs, signal.noise, REAL, is_crossing)
