"""Curves of branch points, against closed forms, reference values and one-parameter runs."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import contswarm as cs

TWO_CELLS, CIRCUIT = json.loads(
    (Path(__file__).parent / "reference/branch_points.json").read_text()
)
DUFFING = cs.Model(
    {"x": "v", "v": "-x - d*v - x**3 + f*cos(w*t) + c"}, {"w": 0.8, "f": 1, "d": 0.2, "c": 0}
)


def skewed(rate, parameters):
    """u' = rate beside a damped w, in the coordinates x = u + w and y = w + u**2 - p."""
    # The inverse is w = x - u, with u the root of u**2 - u + x - y - p = 0 near zero.
    u = "((1 - sqrt(1 - 4*(x - y - p)))/2)"
    du, dw = f"({rate.replace('u', u)})", f"(-(x - {u}) + q)"
    return cs.Model({"x": f"{du} + {dw}", "y": f"{dw} + 2*{u}*{du}"}, parameters)


def column(branch, name):
    return np.array([(point.parameters | point.state)[name] for point in branch])


def first_crossing(rate):
    start = cs.find_equilibrium(skewed(rate, {"p": -0.2, "q": 0}), [0, 0.2])
    return cs.follow(start, "p", (-0.2, 0.1), 1)["BP1"]


@cache
def two_cells():
    model = cs.Model(TWO_CELLS["equations"], TWO_CELLS["parameters"])
    branch = cs.follow(cs.find_equilibrium(model, TWO_CELLS["start"]), "s0", (0, 60))
    return cs.track(branch["BP1"], "rho", (40, 150))


@cache
def circuit():
    model = cs.Model(CIRCUIT["equations"], CIRCUIT["parameters"])
    rest = cs.follow(cs.find_equilibrium(model, [0, 0, 0]), "nu", (-0.9, -0.55))
    return cs.track(cs.switch(rest["HB1"], stop_at="BP")["BP1"], "beta", (0.4, 0.58))


@cache
def coupled_maps():
    rules = {"x": "r*x*(1 - x) + e*(y - x)", "y": "r*y*(1 - y) + e*(x - y)"}
    start = cs.find_fixed_point(cs.Map(rules, {"r": 2.5, "e": -0.1}), [0.6, 0.6])
    return cs.track(cs.follow(start, "r", (1.1, 2.5), -1)["BP1"], "e", (-1.4, -0.05))


@cache
def drift():
    start = cs.Swarm("cylinder", a=2, alpha=0.5, beta=1, rho=0.72).milling_cycle()
    return cs.track(cs.follow(start, "rho", (0.69, 0.72), -1)["BP1"], "a", (1.9, 2.3))


@pytest.mark.parametrize("growth", ["u*(p - q**2 + q/2 - u)", "u*(p - q**2 + q/2 - u**2)"])
def test_a_transcritical_point_and_a_pitchfork_in_skewed_coordinates(growth):
    curve = cs.track(first_crossing(growth), "q", (-0.5, 0.9))
    assert curve.stop_reasons == ("bound", "bound")
    assert column(curve, "p") == pytest.approx(
        column(curve, "q") ** 2 - column(curve, "q") / 2, abs=1e-9
    )


def test_two_cells_through_the_turn_of_their_curve():
    curve = two_cells()
    s, rho = column(curve, "s1"), column(curve, "rho")
    assert 3 + rho * (1 - s**2) / (1 + s + s**2) ** 2 == pytest.approx(0, abs=1e-8)
    for expected in TWO_CELLS["expected"][2:]:
        [found] = curve.at(s1=expected["values"]["s1"]) or [curve[0]]
        wanted = {name: expected["values"][name] for name in ("s0", "rho")}
        assert any(p.parameters == pytest.approx(wanted, rel=1e-7) for p in (found, curve[-1]))


def test_the_circuits_symmetric_cycle():
    for expected in CIRCUIT["expected"][1:]:
        values = expected["values"]
        [found] = circuit().at(beta=values["beta"])
        assert found.parameters["nu"] == pytest.approx(values["nu"], abs=1e-8)
        assert found.period == pytest.approx(values["period"], rel=1e-8)


def test_a_map_whose_second_multiplier_passes_minus_one():
    """The multipliers are 2 - r and 2 - r - 2 e."""
    curve = coupled_maps()
    assert column(curve, "r") == pytest.approx(1 - 2 * column(curve, "e"), abs=1e-9)
    assert curve["PD1"].parameters == pytest.approx({"r": 3, "e": -1})


def test_an_invasion_of_a_cycle():
    """z can invade the circle of radius sqrt(p) once its mean growth p/2 - q is positive."""
    rates = {"x": "x*(p - x^2 - y^2 - z) - y", "y": "y*(p - x^2 - y^2) + x", "z": "z*(x^2 + y - q)"}
    start = cs.find_cycle(cs.Model(rates, {"p": 0.5, "q": 0.5}), [0.7, 0, 0])
    curve = cs.track(cs.follow(start, "p", (0.5, 2))["BP1"], "q", (-1, 2))
    assert column(curve, "p") == pytest.approx(2 * column(curve, "q"), 1e-7, 1e-7)
    assert curve.stop_reasons == ("hopf", "bound")


@pytest.mark.parametrize("q", [2, 4, 8])
def test_an_invader_whose_growth_swings_widely_round_the_cycle(q):
    rates = {"x": "x*(p - x^2 - y^2 - z) - y", "y": "y*(p - x^2 - y^2) + x", "z": "z*(x^2 + y - q)"}
    start = cs.find_cycle(cs.Model(rates, {"p": 1.3 * q, "q": q}), [1, 0, 0])
    invasion = cs.follow(start, "p", (q, 3 * q), 1)["BP1"]
    assert invasion.parameters["p"] == pytest.approx(2 * q, rel=1e-8)
    curve = cs.track(invasion, "q", (q / 2, 1.5 * q))
    assert column(curve, "p") == pytest.approx(2 * column(curve, "q"), rel=3e-8)


def test_a_forced_cycle_breaks_its_symmetry_in_one_parameter_and_not_in_another():
    crossing = cs.follow(cs.find_cycle(DUFFING), "f", (1, 30), 1, stop_at="BP")["BP1"]
    [end] = cs.track(crossing, "d", (0.15, 0.2), -1).at(d=0.15)
    again = cs.follow(cs.find_cycle(DUFFING, None, {"d": 0.15}), "f", (1, 30), 1, stop_at="BP")
    assert end.parameters == pytest.approx(again["BP1"].parameters, rel=1e-7)
    with pytest.raises(cs.InputError, match=r"does not persist: .* as soon as c changes"):
        cs.track(crossing, "c", (-1, 1))


def test_branches_that_come_apart():
    with pytest.raises(cs.InputError, match="does not persist"):
        cs.track(first_crossing("u*(p - u) + q"), "q", (-1, 1))
    with pytest.warns(cs.ContswarmWarning, match="no longer cross"):
        curve = cs.track(first_crossing("u*(p - u) + q**2"), "q", (-1, 1))
    assert curve.stop_reasons == ("comes_apart",) * 2 and np.abs(column(curve, "q")).max() < 1e-4


def test_the_swarms_drift_onset_is_where_a_branch_finds_it():
    [tracked] = drift().at(a=2.3)
    rho = tracked.parameters["rho"]
    start = cs.Swarm("cylinder", a=2.3, alpha=0.5, beta=1, rho=rho + 0.02).milling_cycle()
    found = cs.follow(start, "rho", (rho - 0.01, rho + 0.02), -1)["BP1"]
    assert found.parameters["rho"] == pytest.approx(rho, abs=1e-7)


@pytest.mark.parametrize(("curve", "where"), [(two_cells, {"rho": 80}), (circuit, {"beta": 0.45})])
def test_both_branches_can_be_followed_from_a_loaded_curve(curve, where, tmp_path):
    cs.save(curve(), tmp_path / "curve.h5")
    point = cs.load(tmp_path / "curve.h5").at(**where)[0]
    name = curve().free_parameters[0]
    bounds = sorted(point.parameters[name] * np.array([0.998, 1.002]))
    parent, crossing = cs.follow(point, name, bounds), cs.switch(point, name, bounds)
    assert parent["BP1"].parameters == point.parameters
    index = parent.index(parent["BP1"])
    unstable = [
        (np.abs(end.multipliers) > 1).sum()
        if curve is circuit
        else (end.eigenvalues.real > 0).sum()
        for end in (parent[index - 1], parent[index + 1])
    ]
    assert abs(unstable[0] - unstable[1]) == 1
    # A pitchfork's side branch lies on one side of it.
    sides = np.sign(column(crossing, name)[[0, -1]] - point.parameters[name])
    assert sides[0] == sides[1]


def test_a_conservative_family_keeps_its_branch_point():
    """Beside x = A cn(t), y obeys Lamé's equation. Scaling puts its band edges at E = const/k."""
    rates = {"x": "u", "u": "-x - k*x^3 - 4*k*x*y^2", "y": "v", "v": "-0.5*y - 4*k*x^2*y"}
    energy = "(u^2 + v^2 + x^2 + 0.5*y^2)/2 + k*x^4/4 + 2*k*x^2*y^2"
    start = cs.find_cycle(cs.Model(rates, {"k": 1}, conserved={"E": energy}), [0.1, 0, 0, 0])
    crossing = cs.follow(start, "E", (0.001, 2), 1, stop_at="BP")["BP1"]
    curve = cs.track(crossing, "k", (0.5, 2))
    assert curve.stop_reasons == ("bound", "bound")
    assert column(curve, "E") * column(curve, "k") == pytest.approx(crossing.parameters["E"])


def test_an_invasion_of_a_doubled_orbit_ends_on_its_parent():
    """The mean of x over any orbit of Ricker's map is r, so y invades at s = 0.6 r."""
    rules = {"x": "x*exp(r - x - 0.5*y)", "y": "y*exp(s - y - 0.6*x)"}
    start = cs.find_fixed_point(cs.Map(rules, {"r": 2.2, "s": 0.2}), [1, 0], period=2)
    curve = cs.track(cs.follow(start, "s", (0.1, 2), 1)["BP1"], "r", (1.5, 2.6))
    assert curve.stop_reasons == ("period_halves", "bound")
    assert column(curve, "s") == pytest.approx(0.6 * column(curve, "r"))
    assert curve[0].parameters["r"] == pytest.approx(2)
