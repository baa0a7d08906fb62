"""What is watched along a branch of cycles, and what each crossing is called."""

import math
from collections.abc import Sequence

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.details import Details
from contswarm.continuation.naming import at_branch_point, real_crossing
from contswarm.continuation.outcome import StopReason
from contswarm.continuation.protocol import (
    BRANCHING,
    REAL,
    SAME_PLACE,
    TURNING,
    Event,
    Hit,
    Node,
    scalar_signal,
    spectrum_signal,
)
from contswarm.numerics.deflation import slowest_point
from contswarm.numerics.eigenvalues import eigenvalues
from contswarm.numerics.matching import UNPLACEABLE, count_above
from contswarm.numerics.mesh import evaluate, node_phases
from contswarm.solutions.cycles.equations import CycleEquations
from contswarm.spectra.collective import collective_exponents
from contswarm.spectra.cycle_data import CycleData
from contswarm.spectra.multipliers import (
    TRUST,
    UNTRUSTED,
    Multipliers,
    count_at_one,
    doubling_and_torus_events,
    undamped_events,
    watch_undamped,
)
from contswarm.spectra.reciprocal import as_multiplier_hits

_TOO_SHARP = "the cycle is too sharp for its collective exponents, so they give no labels"
# The parameter's share of the tangent is this uncertain where the cycle is near a homoclinic.
_FOLD_NOISE = 1e-6
# A multiplier with a logarithm above this may pass 1 too suddenly to be placed.
_HUGE = UNPLACEABLE / 2
# Nor is it relied on for a fold if its error is above this.
_SURE = TRUST / 30
# At a fold that no multiplier vouches for, that share changes by this much within the step.
_CLEAR_TURN = 1e-3
# An orbit is near a saddle if a multiplier's logarithm exceeds the first, and its speed falls to
# the second fraction of its greatest.
_STRONGLY_UNSTABLE, _LINGERING = 3.0, 0.05
# A cycle whose multipliers all have logarithms below this is at no branch point.
_FAR_INSIDE = -2.0
# The two halves of an orbit that has lost its doubling agree to within this.
_SAME_HALVES = 1e-5
# Their timing agrees to within this fraction of the period.
_INSTANT = 2e-6
_HALFWAY = np.array([0.5, 0.5 + _INSTANT])
# A mesh that differs between the halves can round that meeting off into a fold, this far from it.
_NEARLY_SAME_HALVES = 1.5e-4


def watch_multipliers(node: Node, multipliers: Multipliers, equations: CycleEquations) -> None:
    """Add the multipliers' signal and verdict to `node`, unless they are not to be trusted."""
    if not multipliers.decisive:
        node.caveat, node.branches = UNTRUSTED, False
        return
    # In a family at one parameter value, a multiplier is 1 but for that value's error.
    is_upright = abs(node.tangent.item(equations.free.place.start)) < _FOLD_NOISE
    is_held = is_upright or equations.fields  # a symmetry may hold one at 1 too
    node.observe("multipliers", multipliers, multipliers.noise if is_held else 0.0)


def watch_spiral(node: Node, period: float, flows: FloatArray, jacobians: FloatArray) -> None:
    """Near a saddle-focus, keep each step to a fraction of one more turn about it.

    Each half turn brings a fold and a period doubling, which leave no trace a little way off.
    That is so only if the focus is the saddle's weakest mode.
    """
    logs = node.signals["multipliers"].values
    if not count_above(logs, _STRONGLY_UNSTABLE) or count_above(logs, UNPLACEABLE):
        return
    slowest, speed = slowest_point(flows)
    if speed > _LINGERING:
        return
    rates = eigenvalues(jacobians[slowest, :1])[0].tolist()
    if rotation := abs(min(rates, key=lambda rate: abs(rate.real)).imag):
        logarithm = np.array([complex(-1e-9, math.log(period))])
        node.signals["spiral"] = spectrum_signal(logarithm, 1.0, most_move=1 / (rotation * period))


def watch_collective(node: Node, solution: CycleData, pins: int, harmonics: int) -> None:
    """Add the collective exponents' signal, and let them share in the verdict."""
    exponents = collective_exponents(solution, pins, harmonics)
    if exponents is None:
        node.caveat, node.stable = _TOO_SHARP, node.stable and None
    else:
        node.signals["collective"] = exponents.signal()
        node.stable = node.stable and exponents.verdict()


def watch_turning(node: Node, equations: CycleEquations, multipliers: Multipliers | None) -> None:
    """Find folds from the tangent, where a multiplier passing 1 cannot stand for them.

    The multiplier is the better test when it can: along a canard the parameter is constant to
    rounding, and the tangent changes sign at random.
    """
    is_sure = (
        multipliers is not None and multipliers.error <= _SURE and multipliers.leading <= _HUGE
    )
    if multipliers is not None and multipliers.is_conservative:
        watch_undamped(node, multipliers)
        is_sure = False
    if equations.fields or not is_sure:
        share = node.tangent.item(equations.free.place.start)
        node.signals[TURNING] = scalar_signal(share, _FOLD_NOISE, plain=True)


def interpret_cycle_hits(hits: Sequence[Hit], equations: CycleEquations) -> list[Event]:
    """Name one step's hits."""
    events = [_branch_point(hit, equations) for hit in hits if _is_branching(hit, equations)]
    crossings = [hit for hit in hits if hit.name == "multipliers"]
    for hit in crossings + as_multiplier_hits(hits, lambda node: node.findings.indices):
        events += _multiplier_events(hit, hits, equations)
    events += undamped_events(hits, events, lambda hit: equations.duration(hit.node.z))
    if not any(event.kind == "LP" for event in events):
        turns = (hit for hit in hits if hit.name == TURNING and not at_branch_point(hit, hits))
        events += [Event(hit, "LP") for hit in turns if _is_clear_turn(hit, equations)]
    explained = [event.hit.position for event in events if event.kind in ("LP", "BP")]
    for hit in (hit for hit in hits if hit.name == "collective"):
        angles = hit.values.imag[hit.values.imag > REAL]
        if len(angles):
            details = Details(multiplicity=max(1, len(angles) // 2))
            details = with_collective_mode(details, angles[0], equations.duration(hit.node.z))
            events.append(Event(hit, "HB", details))
        elif all(abs(hit.position - other) > SAME_PLACE for other in explained):
            # A single real exponent that the pinned equations do not feel starts a drift.
            count = len(hit.values)
            events.append(Event(hit, "BP", Details(multiplicity=max(1, count), drift=count <= 1)))
    return events


def _is_branching(hit: Hit, equations: CycleEquations) -> bool:
    """If a perturbation grows 1e16 times before it dies, the determinant's sign is rounding."""
    if hit.name != BRANCHING:
        return False
    if equations.fields or "multipliers" not in hit.node.signals:
        return True
    return max(hit.node.signals["multipliers"].values.real.tolist(), default=0.0) > _FAR_INSIDE


def _is_clear_turn(hit: Hit, equations: CycleEquations) -> bool:
    """Along a canard the parameter stands still, and wavers with the discretisation's error."""
    lesser, total = hit.approach
    return bool(equations.fields) or (lesser > _FOLD_NOISE and total > _CLEAR_TURN)


def with_collective_mode(details: Details, angle: float, period: float) -> Details:
    """With the frequency and harmonic of a mode that turns by `angle` in a period."""
    return details._replace(frequency=float(angle / period), harmonic=round(angle / (2 * math.pi)))


def _multiplier_events(hit: Hit, hits: Sequence[Hit], equations: CycleEquations) -> list[Event]:
    positive, events = count_at_one(hit), []
    if positive and equations.fields:
        events.append(Event(hit, "SNpo", Details(multiplicity=positive)))
    elif positive and not at_branch_point(hit, hits):
        merges = repeats_halfway(equations, hit.node.z, _NEARLY_SAME_HALVES)
        crossing = real_crossing(hit, positive)
        events.append(Event(hit, "EP", stop=StopReason.PERIOD_HALVES) if merges else crossing)
    return events + doubling_and_torus_events(hit, equations.duration(hit.node.z))


def repeats_halfway(equations: CycleEquations, z: FloatArray, within: float) -> bool:
    """Whether the scaled orbit is one of half the period, taken twice.

    A sharp front turns the least error in its time into a large one in the states. So the halves
    may also differ by as much as the orbit moves in an instant.
    """
    mesh, nodes, orbit = equations.mesh_of(z), equations.basis.nodes, equations.orbit(z)
    halfway, after = evaluate(mesh, nodes, orbit, _HALFWAY).tolist()
    allowed = within + math.dist(halfway, after)
    if not equations.winding.item(0) and not abs(halfway[0] - z.item(0)) < allowed:
        return False  # which nearly always settles it
    laps, later = np.divmod(node_phases(mesh, nodes).ravel() + 0.5, 1.0)
    states, moved = (evaluate(mesh, nodes, orbit, later + shift) for shift in (0.0, _INSTANT))
    gains = (2 * laps[:, None] - 1) * equations.winding / (2 * equations.scale)
    gaps = np.abs(states + gains - orbit.reshape(states.shape)).max(axis=1)
    whole_turns = not (np.round(equations.winding / (2 * math.pi)) % 2).any()
    return bool(whole_turns and (gaps < within + np.abs(moved - states).max(axis=1)).all())


def _branch_point(hit: Hit, equations: CycleEquations) -> Event:
    """A doubled cycle that meets its parent would only retrace itself, half a period on."""
    if repeats_halfway(equations, hit.node.z, _SAME_HALVES):
        return Event(hit, "EP", stop=StopReason.PERIOD_HALVES)
    return Event(hit, "BP")
