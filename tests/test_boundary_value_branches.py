"""Branches and curves of boundary-value problems, and every verb that takes them."""

import json
import math
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from boundary_value_cases import BRATU, second_order, symmetric, with_everything
from scipy.linalg import eigh_tridiagonal
from scipy.special import ellipk, mathieu_a, mathieu_b

import contswarm as cs
from contswarm.cli import main

pytestmark = pytest.mark.filterwarnings("error")
HERE = Path(__file__).parent
CASES = {c["name"]: c for c in json.loads((HERE / "reference/boundary_value.json").read_text())}


def start_of(name, unknowns=()):
    case = CASES[name]
    model = cs.Model(case["equations"], case["parameters"])
    problem = cs.BoundaryValueProblem(model, case["boundary"], case.get("integral", ()), unknowns)
    return cs.find_solution(problem, case["start"])


def assert_all_are_met(name, points, renamed=None):
    """Each reference point is one of `points`, to its digits."""
    for expected in CASES[name]["expected"]:
        kind, allowed = expected["kind"].split()[0], 10.0 ** -expected["digits"]
        misses = [
            max(
                abs(point[(renamed or {}).get(key, key)] - value) / max(1, abs(value))
                for key, value in expected["values"].items()
            )
            for point in points
            if kind not in ("LP", "BP") or point.kind == kind
        ]
        assert min(misses) <= allowed, expected


def places(branch, kind="BP"):
    return [point[branch.free_parameters[0]] for point in branch.special(kind)]


@cache
def bratus_branch():
    return cs.follow(start_of("bratu"), "lam", (0, 4), limits={"u(0.5)": (-1, 6)})


def test_bratu():
    branch = bratus_branch()
    assert [point.kind for point in branch.special()] == ["EP", "LP", "EP"]
    assert_all_are_met("bratu", [branch["LP1"], *branch.at(lam=1), *branch.at(lam=3)])
    assert branch[-1]["u(0.5)"] == pytest.approx(6)
    assert max(point.error for point in branch) < 1e-6


def test_bratu_with_an_integral_and_its_fold_curve():
    branch = cs.follow(start_of("bratu_integral"), "lam", (0, 15), limits={"u(0)": (-6, 1)})
    curve = cs.track(branch["LP1"], "gap", (0, 5), marks={"gap": [1, 2]})
    assert_all_are_met("bratu_integral", [branch["LP1"], *branch.at(lam=3), *curve.special()])


def test_the_branches_of_a_nonlinear_eigenproblem():
    start = start_of("quadratic_eigenproblem", ["mean"])
    diagram = cs.explore(cs.follow(start, "lam", (0, 3.5), limits={"mean": (-6, 6)}))
    points = [p for b in diagram for p in (*b.special(), *b.at(mean=3), *b.at(mean=-3))]
    assert len(diagram) == 4
    assert_all_are_met("quadratic_eigenproblem", points)


def test_the_vertical_branch_of_a_linear_eigenproblem():
    start = start_of("linear_eigenproblem", ["size"])
    trivial = cs.follow(start, "lam", (0, 3.5), limits={"size": (0, 1)})
    vertical = cs.switch(trivial["BP1"])
    assert [point.kind for point in vertical.special()] == ["BP", "EP", "EP"]
    points = [*trivial.special(), *vertical.special()]
    assert_all_are_met("linear_eigenproblem", points, {"abs(v(0))": "v(0)"})


def test_time_as_a_state_or_as_itself():
    timed = cs.find_solution(second_order("-lam*exp(t^3*u)", {"lam": 0}))
    for start in (start_of("nonautonomous"), timed):
        branch = cs.follow(start, "lam", (0, 15), limits={"v(0)": (-1, 16)})
        assert_all_are_met("nonautonomous", [branch["LP1"], *branch.at(lam=3)])


def test_a_layer_that_sharpens_and_moves():
    [mild] = cs.follow(start_of("boundary_layer"), "h", (0, 1)).at(h=1)
    thinning = cs.follow(mild, "eps", (1e-6, 0.1))
    [thin], [thinnest] = thinning.at(eps=0.01), thinning.at(eps=1e-6)
    branch = cs.follow(thin, "gamma", (-2, 2), marks={"gamma": 0})
    assert_all_are_met("boundary_layer", [mild, thin, *branch.special()])
    # Away from the layer, u' (u^2 - 1) = -1.
    assert thinnest["v(0)"] == pytest.approx(-0.8, abs=2e-6)
    # A branch holds each interval to the tolerance, and the finder the whole error.
    polished = cs.find_solution(thinnest.problem, thinnest, tolerance=1e-8)
    exact = polished.states_at(thinnest.mesh)
    error = (np.abs(thinnest.states_at(thinnest.mesh) - exact) / np.ptp(exact, axis=0)).max()
    assert polished.error < 1e-8 and thinnest._local_error < 1e-6 and error < 1.5 * thinnest.error


def test_reversible_homoclinic_orbits_on_half_the_line():
    model = cs.Model(CASES["reversible_fourth_order"]["equations"], {"P": 1.6})
    starts = {
        ("u1(0)", "u3(0)"): {"u": "-exp(-(t/4)^2)*cos(t)"},
        ("u(0)", "u2(0)"): cs.simulate(model, 20, [0, 0.166666, 0, -0.133333]),
    }
    points = []
    for symmetry, guess in starts.items():
        problem = cs.BoundaryValueProblem(model, [*symmetry, "u(70)", "u1(70)"], interval=(0, 70))
        branch = cs.follow(cs.find_solution(problem, guess), "P", (1, 1.8))
        points += [*branch.special(), *branch.at(P=1.6)]
    renamed = {"u at centre": "u(0)", "u1 at centre": "u1(0)"}
    assert_all_are_met("reversible_fourth_order", points, renamed)


def test_no_eigenvalue_is_stepped_over():
    start = cs.find_solution(second_order("-(lam*pi)^2*u", {"lam": 0}))
    assert places(cs.follow(start, "lam", (0, 30.5))) == pytest.approx(range(1, 31), rel=1e-7)
    wide = cs.follow(start, "lam", (0, 1e4), stop_at="BP4")
    assert places(wide) == pytest.approx(range(1, 5), rel=1e-7)


@pytest.mark.parametrize("factor", ["1", "t"])
@pytest.mark.parametrize("first", [1, 2, 3])
def test_a_start_at_an_eigenvalue(first, factor):
    start = cs.find_solution(second_order(f"{factor}*u^3 - (lam*pi)^2*u", {"lam": first}))
    branch = cs.follow(start, "lam", (0.5, 3.5))
    assert sorted(places(branch)) == pytest.approx([1, 2, 3], rel=1e-8)
    assert cs.switch(branch["BP1"])[-1]["lam"] == 3.5


def test_strong_advection_is_met_or_warned_of():
    def levels(speed):
        problem = second_order(f"{speed}*v - ({speed}^2/4 + lam*pi^2)*u", {"lam": 0})
        return places(cs.follow(cs.find_solution(problem), "lam", (0, 10)))

    assert levels(30) == pytest.approx([1, 4, 9], rel=1e-7)
    with pytest.warns(cs.ContswarmWarning, match="may be missed or misplaced"):
        levels(60)


def test_the_close_pairs_of_a_double_well():
    problem = second_order("((t^2 - 4)^2 - E)*u", {"E": 0}, ["u(-6)", "u(6)"], interval=(-6, 6))
    x, h = np.linspace(-6, 6, 20001, retstep=True)
    matrix = 2 / h**2 + (x[1:-1] ** 2 - 4) ** 2, np.full(len(x) - 3, -1 / h**2)
    levels = eigh_tridiagonal(*matrix, eigvals_only=True, select="v", select_range=(0, 25))
    assert places(cs.follow(cs.find_solution(problem), "E", (0, 25))) == pytest.approx(levels, 1e-6)


def test_double_eigenvalues_and_those_that_a_coefficient_splits():
    periodic = ["u(0) - u(pi)", "v(0) - v(pi)"]
    problem = second_order("(2*q*cos(2*t) - a)*u", {"a": 1, "q": 0}, periodic, interval=(0, "pi"))
    plain = cs.follow(cs.find_solution(problem), "a", (1, 150))
    assert places(plain) == pytest.approx([4, 16, 36, 64, 100, 144], rel=1e-8)
    assert {point.multiplicity for point in plain.special("BP")} == {2}
    split = cs.follow(cs.find_solution(problem, None, {"q": 1}), "a", (1, 20))
    levels = [level(k, 1) for k in (2, 4) for level in (mathieu_b, mathieu_a)]
    assert places(split) == pytest.approx(levels, rel=1e-8)


def test_the_elastica_meets_its_elliptic_integral():
    straight = cs.find_solution(second_order("-P*sin(u)", {"P": 1}, ["v(0)", "v(1)"]))
    buckled = cs.switch(cs.follow(straight, "P", (1, 30))["BP1"])
    loads = [4 * ellipk(math.sin(point["u(0)"] / 2) ** 2) ** 2 for point in buckled]
    assert loads == pytest.approx(buckled.table()["P"], rel=1e-8)
    assert buckled[0]["u(0)"] == pytest.approx(-buckled[-1]["u(0)"]) and buckled[0]["P"] == 30


def test_a_curve_of_branch_points_on_an_invariant_subspace():
    problem = second_order("(u^2 - lam*u)/d + r + q^2", {"lam": 1, "d": 1, "r": 0, "q": 0})
    crossing = cs.follow(cs.find_solution(problem), "lam", (1, 20))["BP1"]
    table = cs.track(crossing, "d", (0.1, 3)).table()
    assert np.divide(table["lam"], table["d"]) == pytest.approx(math.pi**2, rel=1e-9)
    assert (min(table["d"]), max(table["d"])) == (0.1, 3)
    with pytest.raises(cs.InputError, match=r"does not persist: .* as soon as r changes"):
        cs.track(crossing, "r", (-1, 1))
    with pytest.warns(cs.ContswarmWarning, match="no longer cross"):
        assert cs.track(crossing, "q", (-1, 1)).stop_reasons == ("comes_apart",) * 2


def test_a_curve_of_branch_points_that_a_symmetry_keeps():
    crossing = symmetric()["BP1"]
    assert crossing["eps"] == pytest.approx(0.46886251, abs=1e-8)
    [end] = cs.track(crossing, "b", (1, 2)).at(b=2)
    start = cs.find_solution(end.problem, end, {"eps": 1.05 * end["eps"]})
    assert places(cs.follow(start, "eps", (0.9 * end["eps"], 2), -1)) == pytest.approx([end["eps"]])


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_an_unknown_that_grows_at_second_order_in_any_units(size):
    def far_end(k):
        values = {"lam": 1, "k": k, "m": 0}
        problem = second_order("u^3/k^2 - lam*u", values, integrals=["u^2 - m"], unknowns=["m"])
        end = cs.switch(cs.follow(cs.find_solution(problem), "lam", (1, 20))["BP1"])[-1]
        return end["m"] / k**2, cs.find_solution(problem, end, {"m": 0})["m"] / k**2

    assert far_end(size) == pytest.approx(far_end(1), rel=1e-8)


def test_a_branch_warns_where_a_front_is_hardly_held_in_place():
    problem = second_order("(u^3 - u)/e^2", {"e": 0.2}, ["v(0)", "v(1)"])
    with pytest.warns(cs.ContswarmWarning, match="so sensitive"):
        branch = cs.follow(cs.find_solution(problem, {"u": "cos(pi*t)"}), "e", (0.05, 0.2), -1)
    assert branch[0].error < 1e-6 < 1e-5 < branch[-1].error


def test_boundary_values_are_quantities():
    branch = cs.follow(cs.find_solution(BRATU), "lam", (1, 4), 1, marks={"v(0)": 2})
    assert branch["UZ1"]["v(0)"] == pytest.approx(2)
    [fold] = branch.at(**{"v(1)": -4})
    assert fold["lam"] == pytest.approx(3.513830719) and fold.stable is None
    assert [*branch.table()][:5] == ["label", "kind", "lam", "u(0)", "v(0)"]
    assert "stable" not in branch.table() and "table" not in repr(branch)
    assert repr(branch["LP1"]) == "<BoundaryValueSolution LP1: lam=3.5138307, v(0)=4, v(1)=-4>"
    with pytest.raises(cs.InputError, match=r"only for t in \(0, 1\)"):
        fold["u(2)"]


def test_what_cannot_be_done_is_refused_by_name():
    point = with_everything()[0]
    with pytest.raises(cs.InputError, match="m is an unknown of this problem"):
        cs.follow(point, "m", (-9, 9))
    with pytest.raises(cs.InputError, match="a solution of a boundary-value problem"):
        cs.simulate(point.model, 1, point)


def test_pictures_have_solid_lines_and_no_word_of_stability():
    branch = bratus_branch()
    for ax in (cs.plot(branch), cs.plot(branch, y="v(0)"), cs.plot(branch["LP1"])):
        assert {line.get_linestyle() for line in ax.lines} <= {"-", "None"}
    assert ax.get_xlabel() == "t" and ax.lines[0].get_ydata().max() == pytest.approx(1.18684, 1e-4)
    plt.close("all")


def test_a_saved_branch_loads_and_goes_on(tmp_path):
    saved = {"all": with_everything(), "crossing": symmetric(), "bratu": bratus_branch()}
    cs.save(saved, tmp_path / "results.h5")
    loaded = cs.load(tmp_path / "results.h5")
    assert all(loaded[name].table() == branch.table() for name, branch in saved.items())
    assert loaded["all"][0].problem.integrals == with_everything()[0].problem.integrals
    halves = cs.switch(loaded["crossing"]["BP1"])
    assert halves[0]["v(-1)"] == pytest.approx(-halves[-1]["v(1)"])


def test_the_frozen_file_still_opens_and_continues():
    branch = cs.load(HERE / "fixtures/results_v1_boundary_value.h5")
    again = cs.follow(branch[0], "lam", (1, 9), 1, stop_at="LP")
    assert again["LP1"].parameters == pytest.approx(branch["LP1"].parameters, rel=1e-6)


def test_the_run_file_finds_the_cusp(tmp_path):
    assert main(["run", str(HERE.parent / "problems/bratu.toml"), "--out", str(tmp_path)]) == 0
    cusp = cs.load(tmp_path / "results.h5")["folds"]["CP1"]
    # By quadrature: the energy gives lam as a function of the middle value, flat at a cusp.
    x, weights = np.polynomial.legendre.leggauss(60)
    x, weights, middle, step = (x + 1) / 2, weights / 2, cusp["u(0.5)"], 0.02

    def lam(top):
        u = top * (1 - np.outer(x**2, x))
        heat = np.exp(u / (1 + cusp["eps"] * u)) @ weights
        return 8 * top * (weights @ heat**-0.5) ** 2

    below, at, above = (lam(middle + shift) for shift in (-step, 0, step))
    assert at == pytest.approx(cusp["lam"], rel=1e-9)
    assert abs(above - below) < 1e-7 and abs(above - 2 * at + below) < 1e-9


def test_a_step_that_lands_on_a_branch_point_does_not_hide_an_earlier_one():
    """With these bounds, the second step would go from 0.4 to exactly 2."""
    model = cs.Model({"u": "v", "v": "u^2 - (a*pi)^2*u"}, {"a": 0, "mean": 0})
    rest = cs.find_solution(
        cs.BoundaryValueProblem(model, ["u(0)", "u(1)"], ["u - mean"], ["mean"])
    )
    found = cs.follow(rest, "a", (-40, 5.5), 1).special("BP")
    assert [point["a"] for point in found] == pytest.approx([1, 2, 3, 4, 5])


@pytest.mark.parametrize(("width", "height"), [(0.5, 0.69), (0.1, 0.33)])
def test_no_step_passes_both_folds_of_a_slight_hysteresis(width, height):
    """With u = c w and lam = c mu, c drops out. It only changes where the steps fall."""
    problem = second_order(f"8*{height}*c*tanh((1 - u/c)/{width}) - lam", {"lam": 1, "c": 1})
    folds = []
    for c in np.geomspace(1, 9, 20):
        start = cs.find_solution(problem, None, {"c": c, "lam": 8.5 * height * c})
        folds.append(
            [p["lam"] / c for p in cs.follow(start, "lam", (0.01, 40 * c), 1).special("LP")]
        )
    assert len(folds[0]) == 2 and all(each == pytest.approx(folds[0], rel=1e-8) for each in folds)


def test_no_step_passes_a_mode_that_crosses_and_comes_back():
    problem = second_order("u^3 - 1.01*pi^2*lam/a*exp(1 - lam/a)*u", {"lam": 1, "a": 1})
    for a in np.geomspace(2, 8, 15):
        start = cs.find_solution(problem, None, {"lam": 0.1, "a": a})
        found = np.array([p["lam"] / a for p in cs.follow(start, "lam", (0, 50), 1).special("BP")])
        assert 1.01 * found * np.exp(1 - found) == pytest.approx([1, 1], abs=1e-8)
