"""Multipliers: the factors by which perturbations grow in one period, and the tests on them."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from contswarm.arrays import ComplexArray
from contswarm.continuation.details import Details
from contswarm.continuation.protocol import (
    REAL,
    Event,
    Hit,
    Node,
    Signal,
    scalar_signal,
)
from contswarm.numerics.matching import count_above, folded
from contswarm.numerics.sensitivity import without_nearest
from contswarm.spectra.collisions import COLLISION, collision_event, watch_collisions

UNTRUSTED = (
    "the multipliers cannot be trusted, so they give no labels, and `stable` is None unless the "
    "largest is clearly on one side of 1"
)
# Multipliers whose relative error is estimated above this are not to be trusted.
TRUST = 1e-4
# If the orbit has only amplified a smaller error, they give labels up to this.
_DECISIVE = 1e-2
# Newton's method leaves about this error in the orbit, and so in whatever is computed along it.
SOLVED = 3e-11
# The rounding and Newton error in the logarithm of a multiplier.
MULTIPLIER_NOISE = 1e-8
# Growth rates that sum to less than this in size show no damping.
_UNDAMPED = 100 * MULTIPLIER_NOISE
# A growth rate that is this many times its estimated error, and no rounding, has a certain sign.
_CERTAIN, _ROUNDING = 30.0, 1e-12
# How far the logarithm of a multiplier near the unit circle may move in one step.
MOST_MOVE = 1.2
# Growth rates per period beyond this all count alike.
FAR = 25.0
# So do multipliers below exp(-this). They may be too fast for the mesh, and then jump about as it
# changes, but are too small for their error to disturb the others.
TINY = 8.0
# Two multipliers this close, in their logarithms, are about to meet.
_MEETING = 1e-2
# The test for a doubling without damping is the square of a distance between multipliers.
_DOUBLING_NOISE = 1e-13


class Multipliers:
    """A `Spectrum`. A cycle's leaves out the trivial one.

    The `error` is relative, and is `amplification` times that of the transfer matrices.
    """

    __slots__ = (
        "amplification",
        "decisive",
        "error",
        "is_conservative",
        "leading",
        "logs",
        "noise",
        "rates",
        "trusted",
    )

    def __init__(self, logs: ComplexArray, error: float, amplification: float = 1.0) -> None:
        self.logs, self.error, self.amplification = logs, error, amplification
        self.rates = rates = logs.real.tolist()  # of growth in a period, least first
        rates.sort()
        self.leading: float = rates[-1] if rates else -math.inf
        self.noise = error if error > MULTIPLIER_NOISE else MULTIPLIER_NOISE
        self.trusted = error <= TRUST
        # Whether they can place special points. Sensitive ones move fast, so need fewer digits.
        self.decisive = error <= amplification * TRUST and error <= _DECISIVE
        # Whether there are several, and their product is 1, as it is without damping.
        self.is_conservative = len(rates) > 1 and abs(sum(rates)) < _UNDAMPED and self.leading < FAR

    def _replace(self, logs: ComplexArray) -> "Multipliers":
        return Multipliers(logs, self.error, self.amplification)

    @property
    def sorted_logs(self) -> ComplexArray:
        """Largest first."""
        return self.logs[np.lexsort((-self.logs.imag, -self.logs.real))]

    @property
    def wants_finer_mesh(self) -> bool:
        """Whether their error is mostly the mesh's, amplified."""
        return self.amplification > 3 and self.error > self.amplification * SOLVED

    def signal(self, modes: bool = True) -> Signal:
        values, signs = folded(self.logs, -FAR if self.is_conservative else -TINY, FAR)
        return Signal(values, signs, self.noise, MOST_MOVE, True, True, modes)

    def unstable(self, margin: float = 0.0) -> int:
        """A solution that is only just born has a real multiplier within the usual noise of 1.

        That one is judged by its own error, unless a lack of damping may be holding it there.
        """
        noise = self.noise
        if self.leading <= 0:
            return 0
        if self.leading <= noise:
            is_held = self.is_conservative or self.logs[self.logs.real.argmax()].imag
            noise = noise if is_held else min(noise, max(_CERTAIN * self.error, _ROUNDING))
        return count_above(self.logs, margin if margin > noise else noise)

    def verdict(self, margin: float = 0.0) -> bool | None:
        if self.decisive and self.leading > 0 and self.unstable(margin):
            return False
        return True if self.trusted or (self.decisive and self.leading <= -self.noise) else None

    def besides(self, angle: float | None) -> Signal:
        """Of the others, on a curve whose critical multiplier or pair is at `angle`."""
        logs = self.logs
        if angle in (0.0, math.pi):
            logs = without_nearest(logs, angle, _MEETING)
        elif angle is not None:
            logs = without_nearest(without_nearest(logs, angle, 0.0), -angle, 0.0)
        return Multipliers(logs, self.error).signal(modes=False)


def exponentials(logs: ComplexArray) -> ComplexArray:
    """The multipliers themselves. Negative ones have no imaginary part."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(logs.imag % np.pi == 0, np.cos(logs.imag) * np.exp(logs.real), np.exp(logs))


def watch_undamped(node: Node, multipliers: Multipliers) -> None:
    """Without damping, two multipliers meet and leave the unit circle without crossing it."""
    values = np.exp(multipliers.logs)
    doubling = np.prod((values + 1) / (1 + np.abs(values))).real
    node.signals["doubling"] = scalar_signal(doubling, max(multipliers.error, _DOUBLING_NOISE))
    if multipliers.decisive:
        watch_collisions(node, node.signals["multipliers"])


def undamped_events(
    hits: Sequence[Hit], found: Sequence[Event], period_at: Callable[[Hit], float]
) -> list[Event]:
    """The events of `watch_undamped`, less a doubling that has been `found` already."""
    collisions = (hit for hit in hits if hit.name == COLLISION)
    events = [collision_event(hit, "multipliers", "TR", period_at(hit)) for hit in collisions]
    if not any(event.kind == "PD" for event in found):
        events += [Event(hit, "PD") for hit in hits if hit.name == "doubling"]
    return events


def count_at_one(hit: Hit) -> int:
    """How many multipliers pass +1 at a hit of theirs."""
    return int((hit.values.imag < REAL).sum())


def doubling_and_torus_events(hit: Hit, period: float) -> list[Event]:
    """The events for the multipliers of a hit that are at -1, or complex."""
    angles, events = hit.values.imag, []
    if negative := int((angles > math.pi - REAL).sum()):
        events.append(Event(hit, "PD", Details(multiplicity=negative)))
    if len(between := angles[(angles >= REAL) & (angles <= math.pi - REAL)]):
        details = Details(float(between[0] / period), multiplicity=max(1, len(between) // 2))
        events.append(Event(hit, "TR", details))
    return events
