"""Branches and curves of mean-field cycles, against Fourier collocation and closed forms."""

import functools
import itertools
import json
import math
import warnings
from pathlib import Path

import numpy as np
import pytest
from classics import bifurcations
from scipy.integrate import solve_ivp

import contswarm as cs

pytestmark = pytest.mark.filterwarnings("error::contswarm.ContswarmWarning")

REFERENCE = json.loads((Path(__file__).parent / "reference/swarm.json").read_text())
BRANCHES = REFERENCE["branches"]


@functools.cache
def lowered(index, **options):
    case = BRANCHES[index]
    free, lowest = case["free"], min(point["value"] for point in case["points"])
    cycle = cs.Swarm(case["surface"], **case["start"]).milling_cycle()
    return cs.follow(cycle, free, (0.8 * lowest, case["start"][free]), **options)


@pytest.mark.parametrize("options", [{}, {"max_step": 2.0}, {"max_step": 0.125}], ids=str)
@pytest.mark.parametrize("index", range(len(BRANCHES)))
def test_reference_points(index, options):
    case, branch = BRANCHES[index], lowered(index, **options)
    for wanted in case["points"]:
        point = branch[wanted["kind"] + "1"]
        assert point.parameters[case["free"]] == pytest.approx(wanted["value"], rel=1e-7)
        assert point.period == pytest.approx(wanted["period"], rel=1e-7)
        assert point.harmonic == wanted.get("harmonic")
        assert (point.frequency or 0) == pytest.approx(wanted.get("frequency", 0), rel=1e-7)
    assert [p.label for p in branch.special()] == [p.label for p in lowered(index).special()]
    if case["start"]["alpha"] == 2 and case["start"]["a"] in (2, 5):
        assert not branch.special("LP")


@pytest.mark.parametrize("case", REFERENCE["cycles"], ids=lambda case: str(case["parameters"]))
def test_reference_spectra(case):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This cycle is on another branch")
        cycle = cs.Swarm(case["surface"], **case["parameters"]).milling_cycle(near=case["near"])
    multipliers, exponents = (np.array(case[key]) @ [1, 1j] for key in ("multipliers", "exponents"))
    # The reference formed the monodromy matrix, so a multiplier below 1e-14 is its rounding.
    assert cycle.multipliers == pytest.approx(multipliers, rel=1e-6, abs=1e-14)
    assert cycle.exponents()[:4].real == pytest.approx(exponents.real, abs=1e-8)
    assert cycle.exponents()[:4].imag == pytest.approx(exponents.imag, rel=1e-7)
    assert np.abs(cycle.exponents(5) - complex(*case["exponent_harmonic_5"])).min() < 1e-8
    assert cycle.stable == (exponents[0].real < 0)


def test_the_multiplier_that_the_reference_loses_agrees_with_liouville():
    swarm = cs.Swarm("cylinder", a=0.34, alpha=2, beta=1, rho=1.94)
    cycle = swarm.milling_cycle()
    _, _, spin, climb = cycle.states_at(np.arange(400) / 400).T
    trace = 2 * 2 - 4 * np.mean((1.94 * spin) ** 2 + climb**2)
    assert cycle.multipliers.prod() == pytest.approx(
        math.exp(trace * cycle.period), rel=1e-6, abs=0
    )


def test_the_stable_and_unstable_pair():
    stable, unstable, _ = lowered(1).at(rho=0.8)
    partner = REFERENCE["unstable_partner"]
    assert stable.stable and not unstable.stable
    assert stable.period == pytest.approx(REFERENCE["cycles"][0]["period"], rel=1e-8)
    assert unstable.period == pytest.approx(partner["period"], rel=1e-8)
    assert unstable.center == pytest.approx([partner["center_x"], 0, 0], rel=1e-8, abs=1e-9)
    assert unstable.multipliers[0] == pytest.approx(partner["largest_multiplier"], rel=1e-7)


@pytest.mark.parametrize("kind", ["HB", "SNpo", "LP"])
def test_cylinder_curves(kind):
    curve = cs.track(lowered(1)[f"{kind}1"], "a", (1, 20))
    for case in BRANCHES[:5]:
        [wanted] = [point for point in case["points"] if point["kind"] == kind]
        [point] = curve.at(a=case["start"]["a"])
        assert point.parameters["rho"] == pytest.approx(wanted["value"], rel=1e-8)
        assert (point.frequency or 0) == pytest.approx(wanted.get("frequency", 0), rel=1e-8)


HOPF_PAIRS = [
    (i, j, changed[0])
    for i, j in itertools.combinations(range(9, len(BRANCHES)), 2)
    if BRANCHES[i]["surface"] == BRANCHES[j]["surface"]
    for changed in [
        [k for k, v in BRANCHES[i]["start"].items() if k != "a" and v != BRANCHES[j]["start"][k]]
    ]
    if len(changed) == 1
]


@pytest.mark.parametrize(("first", "second", "name"), HOPF_PAIRS)
def test_hopf_curves_join_the_reference_points(first, second, name):
    span = BRANCHES[first]["start"][name], BRANCHES[second]["start"][name]
    [end] = cs.track(lowered(first)["HB1"], name, span).at(**{name: span[1]})
    [wanted] = BRANCHES[second]["points"]
    assert end.parameters["a"] == pytest.approx(wanted["value"], rel=1e-8)
    assert (end.frequency, end.harmonic) == (pytest.approx(wanted["frequency"], rel=1e-8), 1)


@pytest.mark.parametrize("alpha", [0.05, 0.2, 0.4, 3])
@pytest.mark.parametrize("name", ["a", "r", "alpha", "beta"])
def test_the_sphere_has_one_hopf_point_and_ends_at_the_equator(alpha, name):
    def nu(point):
        p = point.parameters
        return p["alpha"] / (p["beta"] * p["a"] * p["r"] ** 2)

    swarm = cs.Swarm("sphere", a=alpha, alpha=alpha, beta=5, r=1.3)
    start = swarm.parameters[name]
    branch = cs.follow(swarm.milling_cycle(), name, (start / 20, start * 20))
    [hopf] = bifurcations(branch)
    assert (hopf.kind, hopf.harmonic, nu(hopf)) == ("HB", 1, pytest.approx(3 / 8, abs=1e-9))
    assert hopf.frequency == pytest.approx(0.75 * math.sqrt(hopf.parameters["a"]), rel=1e-9)
    assert sorted(branch.stop_reasons) == ["bound", "degenerate"]
    assert max(map(nu, branch)) == pytest.approx(1, abs=1e-8)
    assert all(p.stable == (nu(p) < 3 / 8) for p in branch if not p.kind)


def test_stuart_landau_splay_state():
    """In the turning frame, the harmonic-1 mode has s**2 + (2 - K) s - K = 0, with K = k + i c."""
    growth = "(1 - x**2 - y**2)"
    equations = {"x": f"{growth}*x - y + k*X - c*Y", "y": f"{growth}*y + x + k*Y + c*X"}
    model = cs.Model(equations, {"k": -0.6, "c": 0.5}, mean_fields={"X": "x", "Y": "y"})
    cycle = cs.find_cycle(model, [1, 0], mean_fields={"X": 0, "Y": 0})
    coupling = complex(-0.6, 0.5)
    for root in np.roots([1, 2 - coupling, -coupling]):
        assert np.abs(cycle.exponents() - (root + 1j)).min() < 1e-8
    [hopf] = bifurcations(cs.follow(cycle, "k", (-0.6, 0.5)))
    for point in [hopf, *cs.track(hopf, "c", (0.2, 0.8))]:
        s, coupling = 1j * (point.frequency - 1), complex(*point.parameters.values())
        assert abs(s * s + (2 - coupling) * s - coupling) < 1e-8


def test_mode_shape_against_a_finite_array():
    """Start 40 splayed junctions along the leading mode, and see it multiply by exp(s T)."""
    model = cs.Model(
        {"u": "drive - sin(u) + k*S + g*C"},
        {"drive": 2, "k": 0.4, "g": 0.3},
        angles=["u"],
        mean_fields={"S": "sin(u)", "C": "cos(u)"},
    )
    cycle = cs.find_cycle(model)
    mode = next(mode for mode in cycle.modes() if mode.harmonic == 1)
    start = cycle.states_at(np.arange(40) / 40)[:, 0]
    shape = mode.shape(40)["u"]

    def after_a_period(u):
        def rates(t, u):
            return 2 - np.sin(u) + 0.4 * np.sin(u).mean() + 0.3 * np.cos(u).mean()

        return solve_ivp(rates, (0, cycle.period), u, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]

    moved = (
        after_a_period(start + 1e-4 * shape.real) - after_a_period(start - 1e-4 * shape.real)
    ) / 2e-4
    assert abs(mode.exponent.real) > 0.01
    assert moved == pytest.approx((np.exp(mode.exponent * cycle.period) * shape).real, abs=1e-5)
