"""The place where a ring is looked for, and the flat ring laid on it as a guess."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.errors import InputError
from contswarm.models.model import Model
from contswarm.swarm.geometry.chart import Chart, lengths
from contswarm.swarm.geometry.equations import cap_model
from contswarm.swarm.geometry.poles import Cap, caps_around, from_cap

# How far from flat a ring may be for the flat one to serve as its guess. Much less would be
# worse: the forces that hold a ring in place on an uneven surface would be lost in rounding.
_NEARLY_FLAT = 0.2
_GUESS_SAMPLES = 129
# Curvatures are known to about this share of the larger.
_LEAST_SADDLE = 1e-3


@dataclass(frozen=True)
class Neighborhood:
    """The surface round the point `near`. `cap` is set if the ring could go round a pole.

    A ring centred on the pole winds round it in the chart. One beside it may have to grow
    across it, and so is worked out `on_cap`, in the cap's coordinates.
    """

    chart: Chart
    near: FloatArray
    cap: Cap | None = None
    on_cap: bool = False

    @cached_property
    def model(self) -> Model:
        """The swarm's model, in the coordinates that the ring is worked out in."""
        if self.cap and self.on_cap:
            return cap_model(self.chart.model, self.cap.radial, self.cap.pole, self.cap.side)
        return self.chart.model

    @cached_property
    def position(self) -> FloatArray:
        return self.chart.positions(self.near[None])[0]

    @property
    def probe(self) -> FloatArray:
        """A point at or beside `near` where the chart is regular."""
        return self.cap.clear_of_pole(self.near) if self.cap else self.near

    @cached_property
    def tangents(self) -> FloatArray:
        """Shape (3, 2), along the cap's coordinates if there is one."""
        if not (cap := self.cap):
            return self.chart.tangents(self.near[None])[0]
        if cap.holds_at_pole(self.near):
            return cap.tangents
        moves = np.hstack([[self._middle, self._middle], np.eye(2)])
        return self.chart.velocities(from_cap(moves, cap.radial, cap.pole, cap.side)).T

    @cached_property
    def flat_length(self) -> float:
        """The distance over which the surface and the coordinates are roughly flat."""
        curvature = np.abs(self._curvatures).max()
        extents = [
            self.cap.scale if self.cap else self.chart.linear_extent(self.near, axis)
            for axis in (0, 1)
        ]
        extent = (extents * lengths(self.tangents[None])).min()
        return float(min(2 * extent, 1 / curvature if curvature else math.inf))

    @property
    def strong_attraction(self) -> float:
        """An `a`, no less than the swarm's, at which the ring is nearly the flat one."""
        speed, parameters = self.chart.speed, self.chart.model.parameters
        small = (speed / (_NEARLY_FLAT * self.flat_length)) ** 2
        # Unequal curvatures detune the ring's two axes, and propulsion must keep them in step.
        detuning = speed**2 * np.ptp(self._curvatures) * np.abs(self._curvatures).max()
        in_step = (detuning / (2 * _NEARLY_FLAT * parameters["alpha"])) ** 2
        return float(max(parameters["a"], small, in_step))

    def flat_ring(self, a: float, mirror: bool) -> tuple[FloatArray, FloatArray]:
        """Times and states of one period."""
        to_chart = np.linalg.inv(np.linalg.cholesky(self.tangents.T @ self.tangents))
        frequency, turn = math.sqrt(a), -1j if mirror else 1j
        angles = np.linspace(0, 2 * np.pi, _GUESS_SAMPLES)
        place = self.chart.ring_radius(a) * np.exp(turn * angles)
        offsets, rates = (
            np.column_stack([z.real, z.imag]) @ to_chart for z in (place, turn * frequency * place)
        )
        states = np.hstack([self._middle + offsets, rates])
        return angles / frequency, states if self.on_cap else self.to_chart(states)

    def saddle_swing(self, mirror: bool) -> tuple[FloatArray, FloatArray] | None:
        """Times and states of a swing along one of a saddle's two straight directions.

        None if the surface here is not a saddle.
        """
        low, high = self._curvatures
        if self.cap or min(-low, high) <= _LEAST_SADDLE * (high - low):
            return None
        shares = np.sqrt([high, -low]) / math.sqrt(high - low) * [1, -1 if mirror else 1]
        # Propulsion and friction balance over a period at this amplitude.
        stroke = (
            self.chart.curvatures(self.near)[1] @ shares * self.chart.ring_radius() * 2 / 3**0.5
        )
        frequency = math.sqrt(self.chart.model.parameters["a"])
        angles = np.linspace(0, 2 * np.pi, _GUESS_SAMPLES)[:, None]
        states = np.hstack(
            [self.near + stroke * np.sin(angles), frequency * stroke * np.cos(angles)]
        )
        return angles[:, 0] / frequency, states

    def to_chart(self, states: FloatArray) -> FloatArray:
        """A path on the cap, if there is one, as a continuous path in the chart."""
        if not (cap := self.cap):
            return states
        states = from_cap(states, cap.radial, cap.pole, cap.side)
        angles = np.unwrap(states[:, 1 - cap.radial])
        turns = round((self.near[1 - cap.radial] - angles[0]) / (2 * np.pi))
        states[:, 1 - cap.radial] = angles + 2 * np.pi * turns
        return states

    @property
    def _middle(self) -> FloatArray:
        if not (cap := self.cap):
            return self.near
        angle = self.near[1 - cap.radial]
        distance = 0.0 if cap.holds_at_pole(self.near) else cap.distance(self.near)
        return distance * np.array([math.cos(angle), math.sin(angle)])

    @cached_property
    def _curvatures(self) -> FloatArray:
        # A cone looks the same at every size, so shrinking a ring round its tip gains nothing.
        if self.cap and not self.cap.smooth:
            return np.zeros(2)
        return self.chart.curvatures(self.probe)[0]


def neighborhood_of(chart: Chart, near: FloatArray) -> Neighborhood:
    """The surroundings of a ring centred at the point `near` of the chart."""
    for cap in caps_around(chart, near)[:1]:
        pole = near.copy()
        pole[cap.radial] = cap.pole
        here, there = chart.positions(np.array([near, pole]))
        at_pole = cap.holds_at_pole(near)
        if at_pole or (cap.smooth and np.linalg.norm(here - there) < 2 * chart.ring_radius()):
            if not chart.periodic[1 - cap.radial]:
                angle = chart.model.states[1 - cap.radial]
                raise InputError(f"The ring lies by a pole of the chart. List {angle!r} in angles.")
            return Neighborhood(chart, near, cap, on_cap=not at_pole)
    if not chart.is_regular(near):
        raise InputError(
            f"The chart is undefined or singular at {point_text(near)}. "
            "Give the ring's centre as near=(u, v)."
        )
    return Neighborhood(chart, near)


def point_text(point: FloatArray) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in point) + ")"
