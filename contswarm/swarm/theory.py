"""The closed-form results of Hindes, Edwards, Kamimoto, Stantchev and Schwartz,
*Stability of milling patterns in self-propelled swarms on surfaces*.

Nothing here uses the continuation engine, so each result is an independent check of it.
The functions take parameters by name: `sphere_ring(**swarm.parameters)`.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from contswarm.errors import ConvergenceError, positive_number, whole_number

__all__ = [
    "FirstHarmonic",
    "SpherePolynomials",
    "SphereRing",
    "cylinder_hopf_estimate",
    "first_harmonic_branch",
    "first_harmonic_cycles",
    "first_harmonic_fold",
    "first_harmonic_limits",
    "sphere_hopf",
    "sphere_polynomials",
    "sphere_region",
    "sphere_ring",
]

_HOPF_NU = 3 / 8
# 2 J0(x) J1(x) / x falls from 1 until just past here, so it has an inverse up to here.
_WIDEST_SWING = 2.9


class SphereRing(NamedTuple):
    """The ring round the pole. `nu` is alpha/(beta*a*r**2); `height` is the centre's z."""

    nu: float
    polar_angle: float
    period: float
    height: float


class SpherePolynomials(NamedTuple):
    """Characteristic polynomials of the ring, in the frame that rotates with it.

    `periodic` is for the first harmonic across agents: its root L is the collective exponent
    L - i*sqrt(a). `uniform` is for all agents moving alike, and `repeated` for the rest.
    """

    periodic: Polynomial
    uniform: Polynomial
    repeated: Polynomial


class FirstHarmonic(NamedTuple):
    """z = amplitude*sin(frequency*t + phase), phi = (amplitude/rho)*sin(frequency*t).

    `stable` marks the outer half of the branch, which the paper draws as stable.
    """

    rho: float
    amplitude: float
    frequency: float
    phase: float
    stable: bool


def sphere_ring(*, a: float, alpha: float, beta: float, r: float) -> SphereRing:
    """The exact milling state on the sphere. There is none for nu > 1."""
    a, alpha, beta, r = _checked(a=a, alpha=alpha, beta=beta, r=r)
    nu = alpha / (beta * a * r**2)
    if nu > 1:
        raise ConvergenceError(
            f"No milling ring exists on this sphere: alpha/(beta*a*r**2) = {nu:.10g} exceeds 1. "
            "Increase a or r."
        )
    return SphereRing(nu, math.asin(nu**0.5), 2 * math.pi / a**0.5, r * (1 - nu) ** 0.5)


def sphere_polynomials(*, a: float, alpha: float, beta: float, r: float) -> SpherePolynomials:
    """The polynomials whose `.roots()` are the whole spectrum of the ring."""
    nu = sphere_ring(a=a, alpha=alpha, beta=beta, r=r).nu
    s = Polynomial([0.0, 1.0])
    coupling, shift = 4 * a * (1 - nu), 0.25j * math.sqrt(a)
    uncoupled = (s**2 + 2 * alpha * s - a / 2) * (s**2 + a * (3 * nu - 1) / 2)
    return SpherePolynomials(
        periodic=uncoupled - coupling * (s - shift) * (shift - alpha - s),
        uniform=s * (s**2 * (s + 2 * alpha) + coupling * (s + alpha)),
        repeated=s * ((s**2 + a * nu) * (s + 2 * alpha) + coupling * (s + alpha)),
    )


def sphere_region(
    *, a: float, alpha: float, beta: float, r: float
) -> Literal["stable", "unstable", "absent"]:
    """The ring is stable for nu < 3/8, has two unstable modes up to nu = 1, and then is absent."""
    a, alpha, beta, r = _checked(a=a, alpha=alpha, beta=beta, r=r)
    nu = alpha / (beta * a * r**2)
    return "stable" if nu < _HOPF_NU else "unstable" if nu <= 1 else "absent"


def sphere_hopf(*, alpha: float, beta: float, r: float) -> float:
    """The coupling `a` of the ring's Hopf point, where nu = 3/8. Its frequency is 3*sqrt(a)/4."""
    alpha, beta, r = _checked(alpha=alpha, beta=beta, r=r)
    return alpha / (beta * _HOPF_NU * r**2)


def cylinder_hopf_estimate(*, alpha: float, beta: float, rho: float) -> float:
    """The sphere's Hopf coupling at the cylinder's mean curvature, that is at r = 2*rho."""
    return sphere_hopf(alpha=alpha, beta=beta, r=2 * positive_number("rho", rho))


def first_harmonic_limits(*, a: float, alpha: float, beta: float) -> tuple[float, float]:
    """The amplitudes of the stable and the unstable first-harmonic cycle as rho grows."""
    a, alpha, beta = _checked(a=a, alpha=alpha, beta=beta)
    return math.sqrt(alpha / (beta * a)), math.sqrt(2 * alpha / (3 * beta * a))


def first_harmonic_fold(*, a: float, alpha: float, beta: float) -> FirstHarmonic:
    """Where the two first-harmonic cycles meet: the smallest rho at which they exist."""
    from scipy.optimize import minimize_scalar

    a, alpha, beta = _checked(a=a, alpha=alpha, beta=beta)
    # The frequency is lowest at this phase, so a solution here means one at every phase.
    _at_phase(-math.acos(-1 / 5) / 2, a, alpha, beta)
    found = minimize_scalar(
        lambda phase: _at_phase(phase, a, alpha, beta).rho,
        bounds=(-math.pi / 2, 0),
        method="bounded",
        options={"xatol": 1e-12},
    )
    return _at_phase(float(found.x), a, alpha, beta)


def first_harmonic_cycles(
    *, a: float, alpha: float, beta: float, rho: float
) -> tuple[FirstHarmonic, ...]:
    """The stable and the unstable cycle on a cylinder of radius `rho`; none below the fold."""
    from scipy.optimize import brentq

    a, alpha, beta, rho = _checked(a=a, alpha=alpha, beta=beta, rho=rho)
    fold = first_harmonic_fold(a=a, alpha=alpha, beta=beta)
    if rho <= fold.rho:
        return ()

    def imbalance(phase: float) -> float:
        amplitude, frequency = _oscillation(phase, a, alpha, beta)
        swing = min(amplitude / rho, _WIDEST_SWING)
        return _restoring_force(swing) - (2 * frequency**2 / a - 1)

    cycles = []
    for end in (-math.pi / 2, 0.0):
        # On a cylinder that is flat to rounding, the limit itself is the answer.
        phase = end if imbalance(end) >= 0 else brentq(imbalance, end, fold.phase, xtol=1e-15)
        cycles.append(FirstHarmonic(rho, *_oscillation(phase, a, alpha, beta), phase, end < 0))
    return tuple(cycles)


def first_harmonic_branch(
    *, a: float, alpha: float, beta: float, points: int = 200
) -> tuple[FirstHarmonic, ...]:
    """Points in curve order: in from large rho on the stable half, through the fold, and out."""
    points = whole_number("points", points, 3, 10**6)
    a, alpha, beta = _checked(a=a, alpha=alpha, beta=beta)
    fold = first_harmonic_fold(a=a, alpha=alpha, beta=beta)
    # rho is infinite at both ends of the range of phases.
    stable = np.linspace(-math.pi / 2, fold.phase, points // 2 + 2)[1:-1]
    unstable = np.linspace(fold.phase, 0, points - len(stable), endpoint=False)
    return tuple(
        _at_phase(float(phase), a, alpha, beta)._replace(stable=bool(phase < fold.phase))
        for phase in (*stable, *unstable)
    )


def _checked(**values: float) -> list[float]:
    return [positive_number(name, value) for name, value in values.items()]


def _oscillation(phase: float, a: float, alpha: float, beta: float) -> tuple[float, float]:
    """Amplitude and frequency from the first two of the paper's three equations."""
    shape = 5 + math.cos(2 * phase)
    detuning = alpha * math.sin(2 * phase) / (2 * shape)
    frequency = detuning + math.sqrt(detuning**2 + a)
    return math.sqrt(4 * alpha / (beta * shape)) / frequency, frequency


def _restoring_force(swing: float) -> float:
    """The third equation's two integrals, which are Bessel functions, over their flat limit."""
    from scipy.special import j0, j1

    return float(2 * j0(swing) * j1(swing) / swing) if swing else 1.0


def _at_phase(phase: float, a: float, alpha: float, beta: float) -> FirstHarmonic:
    from scipy.optimize import brentq

    amplitude, frequency = _oscillation(phase, a, alpha, beta)
    force = 2 * frequency**2 / a - 1
    if force < _restoring_force(_WIDEST_SWING):
        raise ConvergenceError(
            "The two first-harmonic cycles do not meet in a fold: "
            f"alpha/sqrt(a) = {alpha / math.sqrt(a):.4g} is too large. Increase a."
        )
    swing = brentq(lambda x: _restoring_force(x) - force, 0, _WIDEST_SWING, xtol=1e-15)
    return FirstHarmonic(
        amplitude / swing if swing else math.inf, amplitude, frequency, phase, False
    )
