"""How much an instability matters: leading growth rates, and the strength of a Hopf point.

The strength of a collective Hopf point is |d Re s / d log p|: the growth rate that its mode would
gain if the free parameter p changed by its own size. On a curve it is the length of the gradient
in both parameters.
"""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.protocol import Event, Node
from contswarm.models.model import Model
from contswarm.spectra.collective import COLLECTIVE_NOISE, Exponents
from contswarm.spectra.multipliers import MULTIPLIER_NOISE, TRUST

# Central differences over this distance along the branch leave an error near its square.
_DIFFERENCE = 1e-4
# A run computes multipliers whose logarithms are below this only roughly.
_ROUGH = -2.0


def leading_rate(logs: Collection[float], period: float, is_collective: bool) -> float:
    """The largest of some growth rates per period, per unit of time. Zero within its noise."""
    leading = max(logs) if len(logs) else -math.inf
    noise = COLLECTIVE_NOISE if is_collective else MULTIPLIER_NOISE
    return 0.0 if abs(leading) < noise else float(leading / period)


def observed_rate(node: Node, model: Model, period: float) -> float | None:
    """The leading growth rate of a cycle, if the spectra watched at `node` give it accurately."""
    # The multipliers that hold a model's totals in place are in the signals, but are not its own.
    if node.caveat or model.restriction.pulled or model.restriction.accumulators:
        return None
    signal, collective = node.signals.get("multipliers"), node.signals.get("collective")
    if signal is None or signal.noise > TRUST or (collective and collective.noise > TRUST):
        return None
    rates = signal.values.real.tolist()
    if collective:
        rates += collective.values.real.tolist()
    rate = leading_rate(rates, period, collective is not None)
    return rate if _ROUGH < rate * period < -_ROUGH else None


def with_strengths(
    events: Sequence[Event], exponents_at: Callable[[FloatArray], Exponents | None]
) -> list[Event]:
    """A branch's events, with the strength of each `HB` among them."""
    return [
        event._replace(details=event.details._replace(strength=_on_branch(event, exponents_at)))
        if event.kind == "HB"
        else event
        for event in events
    ]


def strength_on_curve(node: Node) -> float | None:
    """From the factorised equations of a Hopf curve, of which the last two are g(s) = 0.

    The mode's angle in a period is the unknown before the parameters. Since g is analytic in s,
    the responses to loads on those two equations tell how Re s varies across the curve.
    """
    # A node that was carried to another mesh has no findings, and the old mesh's factorisation.
    if node.linearization is None or node.findings is None:
        return None
    place, shares = node.system.parameter_place, _relative_units(node)
    along = node.tangent[place] * shares
    responses = []
    for row in (-3, -2):
        response = node.linearization.solve(np.eye(1, len(node.z), len(node.z) + row)[0])
        response -= (response[place] * shares) @ along / (along @ along) * node.tangent
        across = (response[place] * shares) @ [-along[1], along[0]] / math.hypot(*along)
        responses.append([across, response[place.start - 1]])
    (first, first_turn), (second, second_turn) = responses
    slope = abs(first * second_turn - second * first_turn) / (first**2 + second**2)
    return float(slope / _period(node)) if math.isfinite(slope) else None


def is_lost_in_noise(node: Node) -> bool:
    """Whether the mode of a Hopf curve is so weak that no branch could tell where it crosses."""
    strength = strength_on_curve(node)
    return strength is not None and strength * _period(node) < COLLECTIVE_NOISE


def _on_branch(
    event: Event, exponents_at: Callable[[FloatArray], Exponents | None]
) -> float | None:
    node, rates = event.hit.node, []
    critical = 1j * (event.details.frequency or 0.0) * _period(node)
    for side in (-1, 1):
        exponents = exponents_at(node.z + side * _DIFFERENCE * node.tangent)
        if exponents is None:
            return None
        rates.append(exponents.values[np.abs(exponents.values - critical).argmin()].real)
    [moved] = 2 * _DIFFERENCE * node.tangent[node.system.parameter_place] * _relative_units(node)
    return float(abs((rates[1] - rates[0]) / moved) / _period(node)) if moved else None


def _period(node: Node) -> float:
    system: Any = node.system
    return system.equations.duration(node.z)


def _relative_units(node: Node) -> FloatArray:
    """The relative change of each free parameter for a unit change of its unknown.

    A parameter whose bounds let it pass zero is measured against those when it is near zero.
    """
    system: Any = node.system
    recipe, place = system.recipe, system.parameter_place
    units, sizes = system.units()[place], []
    for name, value in zip(recipe.parameters, node.z[place] * units, strict=True):
        low, high = {**recipe.spans, **recipe.limits}.get(name, (0.0, 0.0))
        sizes.append(max(abs(value), recipe.size(name, 0.0 if low < 0 < high else value)))
    return units / sizes
