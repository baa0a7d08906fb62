"""What is watched along a branch of splay states, and what each crossing is called."""

import math
from collections.abc import Sequence

import numpy as np

from contswarm.continuation.details import Details
from contswarm.continuation.naming import at_branch_point
from contswarm.continuation.protocol import BRANCHING, REAL, SAME_PLACE, TURNING, Event, Hit, Node
from contswarm.solutions.cycles.events import with_collective_mode
from contswarm.solutions.splay.equations import SplayEquations
from contswarm.solutions.splay.point import KINKED, all_stable
from contswarm.solutions.splay.spectrum import SplayData, group_multipliers
from contswarm.spectra.collective import Exponents
from contswarm.spectra.multipliers import UNTRUSTED, count_at_one, doubling_and_torus_events

_MULTIPLIERS = "multipliers of group "
_TOO_SHARP = "a cycle is too sharp for the collective exponents, so they give no labels"
# An exponent this close to a multiplier's logarithm, at the same place, is that multiplier.
_SAME_MODE = 1e-4


def watch_spectra(node: Node, data: SplayData, exponents: Exponents | None) -> list[float]:
    """Give `node` its signals and verdict. Returns the growth rates, per first period."""
    verdicts: list[bool | None] = [None if exponents is None else exponents.verdict()]
    rates = []
    if exponents is None:
        node.caveat = _TOO_SHARP
    else:
        node.signals["collective"], rates = exponents.signal(), exponents.values.real.tolist()
    for index, period in enumerate(data.periods):
        found = group_multipliers(data, index)
        verdicts.append(found.verdict(found.noise))
        if not found.decisive:
            node.caveat = KINKED if data.population.is_kinked else UNTRUSTED
        elif len(found.logs):
            node.signals[f"{_MULTIPLIERS}{index}"] = found.signal()
            rates += (found.logs.real * data.periods[0] / period).tolist()
    node.stable = all_stable(verdicts)
    return rates


def interpret_splay_hits(hits: Sequence[Hit], equations: SplayEquations) -> list[Event]:
    """Name one step's hits."""
    events = [Event(hit, "BP") for hit in hits if hit.name == BRANCHING]
    turns = (hit for hit in hits if hit.name == TURNING and not at_branch_point(hit, hits))
    events += [Event(hit, "LP") for hit in turns]
    repeated = [hit for hit in hits if hit.name.startswith(_MULTIPLIERS)]
    for hit in repeated:
        events += _multiplier_events(hit, equations)
    explained = [event.hit.position for event in events if event.kind in ("LP", "BP", "SNpo")]
    for hit in (hit for hit in hits if hit.name == "collective"):
        angles = [
            angle
            for angle in hit.values.imag[hit.values.imag > REAL].tolist()
            if not any(_repeats(angle, hit, other, equations) for other in repeated)
        ]
        if angles:
            details = Details(multiplicity=max(1, len(angles) // 2))
            details = with_collective_mode(details, angles[0], equations.duration(hit.node.z))
            events.append(Event(hit, "HB", details))
        elif (count := int((hit.values.imag <= REAL).sum())) and all(
            abs(hit.position - other) > SAME_PLACE for other in explained
        ):
            # A single real exponent that the pinned equations do not feel starts a drift.
            events.append(Event(hit, "BP", Details(multiplicity=count, drift=count == 1)))
    return events


def _group(hit: Hit) -> int:
    return int(hit.name.removeprefix(_MULTIPLIERS))


def _multiplier_events(hit: Hit, equations: SplayEquations) -> list[Event]:
    periods = equations.durations(hit.node.z)
    events = doubling_and_torus_events(hit, float(periods[_group(hit)]))
    if count := count_at_one(hit):
        events.append(Event(hit, "SNpo", Details(multiplicity=count)))
    number = _group(hit) + 1 if len(periods) > 1 else None
    return [event._replace(details=event.details._replace(group=number)) for event in events]


def _repeats(angle: float, hit: Hit, multiplier: Hit, equations: SplayEquations) -> bool:
    """Where groups are alike, some collective modes have pulls that cancel, and are no others."""
    periods = equations.durations(hit.node.z)
    turn = abs(math.remainder(angle * periods[_group(multiplier)] / periods[0], 2 * math.pi))
    is_same = np.abs(multiplier.values.imag - turn).min() < _SAME_MODE
    return bool(is_same and abs(hit.position - multiplier.position) < SAME_PLACE)
