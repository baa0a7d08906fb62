"""Where each kind of new branch starts, and which way it leaves."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from contswarm.analysis.branching import BranchPoint
from contswarm.analysis.new_scales import crossing_scale, hopf_scale, woken_scale
from contswarm.arrays import FloatArray
from contswarm.continuation.point import Point
from contswarm.numerics.basis import gauss
from contswarm.numerics.mesh import node_phases
from contswarm.numerics.orbit import Orbit
from contswarm.systems.critical_mode import CriticalMode
from contswarm.systems.cycle import CycleSystem
from contswarm.systems.cycle_point import Cycle
from contswarm.systems.equilibrium_point import Equilibrium
from contswarm.systems.family import Recipe
from contswarm.systems.mean_field import no_pins
from contswarm.systems.normal_form import critical_vector


class Offshoot(NamedTuple):
    """A new branch's first point, and the unscaled direction in which it leaves."""

    origin: Point
    direction: FloatArray


def hopf_cycle(family: Recipe, point: Equilibrium, attempt: int) -> Offshoot:
    """A cycle of zero amplitude, which grows along the critical eigenvector."""
    assert point.frequency is not None
    settings, state, frequency = family.settings, point._values, point.frequency
    jacobian = point._scaled_jacobian()
    mode = critical_vector(jacobian, frequency)
    if point.multiplicity > 1:
        mode = _combination(point, attempt)
    # Turned so that its real part is the long axis of its ellipse, and as large as the states.
    mode = mode * np.exp(-0.5j * np.angle(mode @ mode)) / np.abs(mode).max() * point._scale
    scale = hopf_scale(family, point, mode)
    count = max(
        settings.min_intervals, math.ceil(3 * settings.tolerance ** (-1 / settings.degree) / 4)
    )
    mesh = np.linspace(0.0, 1.0, min(count, settings.max_intervals) + 1)
    wave = (
        np.exp(2j * np.pi * node_phases(mesh, gauss(settings.degree).nodes))[..., None] * mode
    ).real
    origin = Cycle(
        model=point.model,
        kind="EP",
        period=2 * math.pi / frequency,
        error=0.0,
        _constants=point._constants,
        _scale=scale,
        _settings=settings,
        _details={"degenerate": True},
        _orbit=Orbit(mesh, state + 0 * wave, np.zeros(len(state))),
        _pins=no_pins(),
    )
    return Offshoot(origin, np.r_[wave.ravel(), 0.0, 0.0])


def doubled_cycle(family: Recipe, point: Cycle, attempt: int) -> Offshoot:
    """The cycle taken twice, which splits along the mode that changes sign each period."""
    settings = dataclasses.replace(family.settings, degree=point._settings.degree)
    system = CycleSystem(dataclasses.replace(family, settings=settings), point)
    equations, z = system.equations, system.vector(point)
    derivatives = equations.derivatives(z, equations.phase_row(z))
    critical = CriticalMode(equations, derivatives, slice(0, 0), -1.0, False, None, attempt)
    mode = equations.orbit(critical.vector) * equations.scale
    origin = dataclasses.replace(
        point,
        kind="EP",
        period=2 * point.period,
        _scale=woken_scale(point, mode),
        _details={},
        _orbit=point._orbit.twice(),
    )
    return Offshoot(origin, np.r_[mode.ravel(), -mode.ravel(), np.zeros(len(derivatives.rows))])


def crossing_branch(family: Recipe, point: Point, attempt: int) -> Offshoot:
    """A root of the branching equation. In case that is degenerate, odd attempts go across."""
    across = BranchPoint(family, point, attempt // 2).across()
    if isinstance(point, Cycle):
        mode = across[: point._orbit.values.size].reshape(point._orbit.values.shape)
        scale = woken_scale(point, mode)
    else:
        assert isinstance(point, Equilibrium)
        scale = crossing_scale(family, point, across[: len(point._scale)])
    origin = dataclasses.replace(point, _scale=scale)
    rescaled = BranchPoint(family, origin, attempt // 2)
    return Offshoot(origin, rescaled.across() if attempt % 2 else rescaled.new_tangent())


def _combination(point: Equilibrium, attempt: int) -> Any:
    """A scaled mode of a multiple Hopf point. Symmetry makes its rotating waves true branches.

    A rotating wave is a combination q with q . q = 0; later attempts try arbitrary ones.
    """
    values, vectors = np.linalg.eig(point._scaled_jacobian())
    count = point.multiplicity
    basis = vectors[:, np.argsort(np.abs(values - 1j * (point.frequency or 0.0)))[:count]]
    rng = np.random.default_rng(attempt)
    first, second = (basis @ (rng.normal(size=(count, 2)) + 1j * rng.normal(size=(count, 2)))).T
    a, b = first * point._scale, second * point._scale
    roots = np.roots([b @ b, 2 * a @ b, a @ a])
    return first + roots[0] * second if attempt < 2 and len(roots) else first
