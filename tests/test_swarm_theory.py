"""The closed-form theory against the paper's printed equations and the reference values."""

import json
from pathlib import Path

import numpy as np
import pytest

from contswarm import ConvergenceError, InputError
from contswarm.swarm import theory

REFERENCE = json.loads((Path(__file__).parent / "reference/swarm.json").read_text())


@pytest.mark.parametrize("case", REFERENCE["first_harmonic_folds"])
def test_first_harmonic_fold(case):
    given = {name: case[name] for name in ("a", "alpha", "beta")}
    assert theory.first_harmonic_fold(**given).rho == pytest.approx(case["rho"], rel=1e-8)
    assert theory.first_harmonic_cycles(**given, rho=0.999 * case["rho"]) == ()
    branch = theory.first_harmonic_branch(**given, points=41)
    assert len(branch) == 41
    assert min(point.rho for point in branch) == pytest.approx(case["rho"], rel=1e-8)


def test_first_harmonic_cycles_solve_the_printed_equations():
    a, alpha, beta = 2, 0.5, 1.3
    pair = theory.first_harmonic_cycles(a=a, alpha=alpha, beta=beta, rho=0.8)
    assert [cycle.stable for cycle in pair] == [True, False]
    assert pair[0].amplitude > pair[1].amplitude
    wave = np.sin(np.linspace(0, 2 * np.pi, 64, endpoint=False))
    branch = theory.first_harmonic_branch(a=a, alpha=alpha, beta=beta, points=7)
    for rho, z, omega, gamma, _ in pair + branch:
        assert omega**2 - a == pytest.approx(beta * z**2 * omega**3 * np.sin(2 * gamma) / 4)
        assert z**2 * omega**2 == pytest.approx(4 * alpha / (beta * (5 + np.cos(2 * gamma))))
        integrals = np.cos(z / rho * wave).mean() * (np.sin(z / rho * wave) * wave).mean()
        assert z * (2 * omega**2 - a) / (2 * rho * a) == pytest.approx(integrals)


@pytest.mark.parametrize("rho", [1e4, 1e12])
def test_first_harmonic_limits(rho):
    pair = theory.first_harmonic_cycles(a=5, alpha=0.5, beta=1, rho=rho)
    limits = theory.first_harmonic_limits(a=5, alpha=0.5, beta=1)
    assert [cycle.amplitude for cycle in pair] == pytest.approx(limits, rel=1e-6)


@pytest.mark.parametrize("alpha", [0.05, 0.4, 3])
def test_the_sphere_loses_stability_at_three_eighths(alpha):
    given = {"alpha": alpha, "beta": 5, "r": 1.3}
    hopf = theory.sphere_hopf(**given)
    roots = theory.sphere_polynomials(a=hopf, **given).periodic.roots()
    assert np.abs(roots - 0.25j * hopf**0.5).min() < 1e-12
    for factor in (0.4, 0.9, 1.1, 10):
        polynomials = theory.sphere_polynomials(a=factor * hopf, **given)
        unstable = sum((polynomial.roots().real > 1e-10).sum() for polynomial in polynomials)
        region = theory.sphere_region(a=factor * hopf, **given)
        assert (unstable, region) == ((1, "unstable") if factor < 1 else (0, "stable"))
    assert theory.sphere_region(a=0.37 * hopf, **given) == "absent"


def test_the_cylinder_estimate_is_near_the_computed_hopf_points():
    cases = [case for case in REFERENCE["branches"] if case["start"].get("rho", 0) > 1.9]
    assert len(cases) == 4
    for case in cases:
        given = {name: case["start"][name] for name in ("alpha", "beta", "rho")}
        estimate = theory.cylinder_hopf_estimate(**given)
        assert estimate == pytest.approx(case["points"][0]["value"], rel=0.05)


def test_refusals():
    with pytest.raises(ConvergenceError, match=r"= 1\.6 exceeds 1"):
        theory.sphere_ring(a=1, alpha=1.6, beta=1, r=1)
    with pytest.raises(InputError, match="r must be positive"):
        theory.sphere_ring(a=1, alpha=1, beta=1, r=-1)
    with pytest.raises(ConvergenceError, match="do not meet"):
        theory.first_harmonic_fold(a=0.3, alpha=4, beta=1)
