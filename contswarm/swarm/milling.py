"""Find a milling cycle with no guess.

Under strong attraction the ring is so small that any surface is flat to it, and the flat ring
is known: radius sqrt(alpha/(beta*a)), frequency sqrt(a). It is refined there, and then
followed down to the attraction wanted.
"""

import math
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from contswarm.analysis.cycles import refine_cycle
from contswarm.analysis.following import follow
from contswarm.arrays import FloatArray
from contswarm.errors import (
    ContswarmWarning,
    ConvergenceError,
    InputError,
    unknown_name,
)
from contswarm.models.model import Model
from contswarm.swarm.chart import Chart, lengths
from contswarm.swarm.equations import cap_model
from contswarm.swarm.poles import Cap, caps_around, from_cap
from contswarm.swarm.surface import BUILT_IN
from contswarm.swarm.symmetries import rigid_motions
from contswarm.swarm.theory import sphere_ring
from contswarm.systems.cycle_point import Cycle
from contswarm.systems.mean_field import Symmetry

if TYPE_CHECKING:
    from contswarm.swarm.swarm import Swarm

_OPTIONS = ("degree", "tolerance", "harmonics")
# How far from flat a ring may be for the flat one to serve as its guess. Much less would be
# worse: the forces that hold a ring in place on an uneven surface would be lost in rounding.
_NEARLY_FLAT = 0.2
# If Newton's method fails all the same, try these multiples of the attraction.
_RETRIES = (1, 10, 100)
_GUESS_SAMPLES = 129
# A ring that passes close to a pole turns sharply in the chart, and needs this many.
_FINE_SAMPLES = 4097


class _Site(NamedTuple):
    """Where a ring is looked for."""

    near: FloatArray
    probe: FloatArray  # a regular point at or beside `near`
    cap: Cap | None  # set if the ring could go round a pole
    at_pole: bool


def milling_cycle(swarm: "Swarm", near: Any, mirror: bool, options: Mapping[str, Any]) -> Cycle:
    """See `Swarm.milling_cycle`."""
    for name in options:
        if name not in _OPTIONS:
            raise unknown_name("option", name, ("near", "mirror", *_OPTIONS))
    chart = Chart(swarm.model)
    near = chart.point(near)
    _check_existence(swarm)
    site = _site(chart, near)
    motions = rigid_motions(chart, site.probe)
    _warn_of_accidental_symmetry(swarm, site, len(motions))
    symmetries = [Symmetry(matrix, offset) for matrix, offset in motions]

    # A ring beside a pole may grow across it, which it can do only on the cap.
    cap = None if site.at_pole else site.cap
    model = cap_model(swarm.model, cap.radial, cap.pole, cap.side) if cap else swarm.model
    cycle = _small_ring(chart, model, site, mirror, symmetries, options)
    wanted = swarm.parameters["a"]
    if cap is None and cycle.parameters["a"] == wanted:
        return cycle
    cycle = _weaken(cycle, wanted)
    phases = np.linspace(0, 1, _FINE_SAMPLES if cap else 4 * _GUESS_SAMPLES)
    states = _cycle_states(cycle, phases)
    if cap:
        states = _on_chart(states, cap, near)
    try:
        return refine_cycle(
            swarm.model, cycle.period * phases, states, None, symmetries=symmetries, **options
        )
    except ConvergenceError:
        if cap is None:
            raise
        raise ConvergenceError(
            f"The milling ring near {_text(near)} passes too close to a pole of the chart. "
            "Move near, or put it at the pole."
        ) from None


def _check_existence(swarm: "Swarm") -> None:
    if swarm.parameters["a"] == 0:
        raise ConvergenceError(
            "No milling state exists at a=0: with no attraction, agents follow geodesics. "
            "Make a positive."
        )
    if swarm.surface == BUILT_IN["sphere"] and sphere_ring(**swarm.parameters).nu == 1:
        raise ConvergenceError(
            "No isolated milling ring exists on this sphere: at alpha/(beta*a*r**2) = 1 the "
            "centre of mass is 0, and every great circle is one. Increase a or r."
        )


def _site(chart: Chart, near: FloatArray) -> _Site:
    for cap in caps_around(chart, near)[:1]:
        pole = near.copy()
        pole[cap.radial] = cap.pole
        here, there = chart.positions(np.array([near, pole]))
        at_pole = cap.holds_at_pole(near)
        if at_pole or (cap.smooth and np.linalg.norm(here - there) < 2 * _ring_radius(chart)):
            return _Site(near, cap.clear_of_pole(near), cap, at_pole)
    if not chart.is_regular(near):
        raise InputError(
            f"The chart is undefined or singular at {_text(near)}. "
            "Give the ring's centre as near=(u, v)."
        )
    return _Site(near, near, None, False)


def _warn_of_accidental_symmetry(swarm: "Swarm", site: _Site, count: int) -> None:
    """A cycle keeps its symmetries along a branch, which is wrong if a parameter breaks one."""
    for name in (
        swarm.surface.parameters if count and swarm.surface not in BUILT_IN.values() else ()
    ):
        value = swarm.parameters[name]
        try:
            nearby = Chart(swarm.replace(**{name: 1.01 * value or 0.01}).model)
        except InputError:
            continue
        if len(rigid_motions(nearby, site.probe)) < count:
            warnings.warn(
                f"The surface has more symmetry at {name}={value:g} than beside it. "
                f"To follow the cycle in {name}, start from another value.",
                ContswarmWarning,
                stacklevel=4,
            )


def _ring_radius(chart: Chart) -> float:
    return chart.speed / math.sqrt(chart.model.parameters["a"])


def _flat_length(chart: Chart, site: _Site) -> float:
    """The distance over which the surface, and the chart in use, are roughly flat."""
    curvature = np.abs(chart.curvatures(site.probe)).max()
    if site.cap:
        reach = site.cap.scale * lengths(site.cap.tangents[None]).min()
    else:
        reaches = [chart.linear_reach(site.near, axis) for axis in range(2)]
        reach = (reaches * lengths(chart.tangents(site.near[None]))).min()
    return float(min(2 * reach, 1 / curvature if curvature else math.inf))


def _strong_attraction(chart: Chart, site: _Site) -> float:
    """An attraction, no less than the one wanted, at which the ring is nearly the flat one."""
    alpha, wanted = chart.model.parameters["alpha"], chart.model.parameters["a"]
    small = (chart.speed / (_NEARLY_FLAT * _flat_length(chart, site))) ** 2
    # Unequal curvatures detune the ring's two axes, and propulsion has to keep them in step.
    curvatures = chart.curvatures(site.probe)
    detuning = chart.speed**2 * np.ptp(curvatures) * np.abs(curvatures).max()
    if site.cap and not site.cap.smooth:
        detuning = 0.0
    return float(max(wanted, small, (detuning / (2 * _NEARLY_FLAT * alpha)) ** 2))


def _small_ring(
    chart: Chart,
    model: Model,
    site: _Site,
    mirror: bool,
    symmetries: list[Symmetry],
    options: Mapping[str, Any],
) -> Cycle:
    if site.cap and not chart.periodic[1 - site.cap.radial]:
        angle = chart.model.states[1 - site.cap.radial]
        raise InputError(f"The ring lies at a pole of the chart. List {angle!r} in angles.")
    place = chart.positions(site.near[None])[0]
    allowed = max(_ring_radius(chart), _flat_length(chart, site) / 2)
    strong, hint = _strong_attraction(chart, site), "Try another near."
    for factor in _RETRIES:
        times, states = _flat_ring(chart, site, factor * strong, mirror)
        try:
            cycle = refine_cycle(
                model, times, states, {"a": factor * strong}, symmetries=symmetries, **options
            )
        except ConvergenceError:
            continue
        centre = np.array(cycle.center)
        if np.linalg.norm(centre - place) <= allowed + _ring_radius(chart) * site.at_pole:
            return cycle
        hint = f"There is one centred at (x, y, z) = {_text(centre)}: move near there."
        break
    raise ConvergenceError(
        f"No stationary milling state was found near {_text(site.near)}: the curvature is uneven "
        f"there, so a ring drifts over the surface. {hint}"
    )


def _flat_ring(chart: Chart, site: _Site, a: float, mirror: bool) -> tuple[FloatArray, FloatArray]:
    """Times and states of the flat ring, in the coordinates that it is refined in."""
    cap, middle = site.cap, site.near
    tangents = cap.tangents if cap else chart.tangents(site.near[None])[0]
    if cap:
        angle, distance = site.near[1 - cap.radial], cap.distance(site.near)
        middle = distance * np.array([math.cos(angle), math.sin(angle)]) * (not site.at_pole)
        if distance > cap.scale / 20:
            tangents = _cap_tangents(chart, cap, site.near)
    to_chart = np.linalg.inv(np.linalg.cholesky(tangents.T @ tangents))
    frequency = math.sqrt(a)
    angles = np.linspace(0, 2 * np.pi, _GUESS_SAMPLES)
    turn = -1j if mirror else 1j
    place = chart.speed / frequency * np.exp(turn * angles)
    rate = turn * frequency * place
    offsets, rates = (np.column_stack([z.real, z.imag]) @ to_chart for z in (place, rate))
    states = np.hstack([middle + offsets, rates])
    return angles / frequency, _on_chart(states, cap, site.near) if cap and site.at_pole else states


def _cap_tangents(chart: Chart, cap: Cap, point: FloatArray) -> FloatArray:
    """The derivatives of the position along p and q."""
    angle = point[1 - cap.radial]
    place = cap.distance(point) * np.array([math.cos(angle), math.sin(angle)])
    moves = from_cap(np.hstack([[place, place], np.eye(2)]), cap.radial, cap.pole, cap.side)
    return chart.velocities(moves).T


def _on_chart(states: FloatArray, cap: Cap, near: FloatArray) -> FloatArray:
    """A path on a cap as a continuous one in the chart."""
    states = from_cap(states, cap.radial, cap.pole, cap.side)
    angles = np.unwrap(states[:, 1 - cap.radial])
    turns = round((near[1 - cap.radial] - angles[0]) / (2 * np.pi))
    states[:, 1 - cap.radial] = angles + 2 * np.pi * turns
    return states


def _cycle_states(cycle: Cycle, phases: FloatArray) -> FloatArray:
    states = np.array(cycle.states_at(phases))
    for axis, name in enumerate(cycle.model.states):
        if name in cycle.model.angles:
            states[:, axis] = np.unwrap(states[:, axis])
    return states


def _weaken(cycle: Cycle, wanted: float) -> Cycle:
    """Follow the ring down to the attraction wanted."""
    start = cycle.parameters["a"]
    if start == wanted:
        return cycle
    with warnings.catch_warnings():
        # A branch that stops short becomes the error below.
        warnings.simplefilter("ignore", ContswarmWarning)
        branch = follow(cycle, "a", (wanted, start), direction=-1, stability=False, stop_at=["LP"])
    last = min(branch[0], branch[-1], key=lambda point: point.parameters["a"])
    if math.isclose(last.parameters["a"], wanted, rel_tol=1e-9):
        return last
    reasons = ", ".join(str(reason) for reason in branch.stop_reasons)
    fate = "turns back" if last.kind == "LP" else f"could not be followed further ({reasons})"
    raise ConvergenceError(
        f"No milling state was found at a={wanted:g}: as the attraction weakens, the ring's "
        f"branch {fate} at a={last.parameters['a']:.7g}. Increase a, or flatten the surface."
    )


def _text(point: FloatArray) -> str:
    rounded = np.where(np.abs(point) < 1e-9 * np.abs(point).max(), 0.0, point)
    return "(" + ", ".join(f"{value:.6g}" for value in rounded) + ")"
