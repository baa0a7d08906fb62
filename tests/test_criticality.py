"""Criticality is the right word or None, on every kind of model, and the tables say it."""

import dataclasses
import gc
import math
import pickle

import classics
import numpy as np
import pytest
from test_normal_forms import R2, Skewed, ring, rotation

import contswarm as cs
from contswarm.continuation import form_limits
from contswarm.models.expressions.operations import FUNCTIONS
from contswarm.models.expressions.splines import spline
from contswarm.models.series import taylor_coefficient
from contswarm.running.report import described, table_of
from contswarm.solutions.cycles.critical_mode import CriticalMode

BRUSSELATOR = {"x": "1 - (p + 1)*x + x^2*y", "y": "p*x - x^2*y"}


def first(kind, equations, p, guess=None, bounds=(-1, 1), **others):
    model = cs.Model(equations, {"p": p, **others})
    return cs.follow(cs.find_equilibrium(model, guess), "p", bounds).special(kind)[0]


def untraced(function):
    """`float` cannot be traced."""
    return lambda x, p: function(*map(float, x), float(p))


def test_taylor_coefficients_of_every_function_match_compiled_values():
    two = {"atan2", "heaviside", "max", "min", "mod"}
    calls = [f"{f}(x + {f == 'acosh':d}{', y' * (f in two)})" for f in FUNCTIONS if f != "if"]
    grid = np.linspace(0, 2, 9)
    calls += ["if(x < y & y > 0, x^y, 0)", "(x - 0.4)/(1 - exp(0.4 - x))", "sin(y)/y"]
    calls.append(spline(grid, grid, np.sin(grid[:, None] * grid)).call("x", "y"))
    native = cs.Model({"x": "0", "y": "0"} | {f"s{i}": f for i, f in enumerate(calls)}).native
    curves = np.zeros((5, 1, native.dimension))
    curves[:, 0, :2] = [[0.4, 0.9], [0.3, 0.1], [0.2, -0.3], [-0.1, 0.2], [0.1, 0.1]]
    t = 0.15 * np.cos(np.linspace(0, np.pi, 41))
    for order in range(2, 6):
        values = native.values(np.vander(t, order, True) @ curves[:order, 0], [])
        expected = np.polynomial.polynomial.polyfit(t / 0.15, values, 14)[order] / 0.15**order
        found, _ = taylor_coefficient(native, curves[:order], np.zeros(0))
        assert found[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    "rate",
    [
        "-x + p*y",
        "-x + p*(1 - x**2)*y",
        "-x + p*y - x**2 - x**3",
        "-x + p*y + x*y",
        "-x + p*y - y**5",
        "-x + p*y + x*y + x**2 - y**3/3",
    ],
)
def test_a_degenerate_hopf_point_has_no_criticality(rate):
    system = Skewed({"x": "y", "y": rate}, {"p": -0.7})
    assert cs.follow(system.rest(0, 0), "p", (-0.7, 0.9))["HB1"].criticality is None


def test_cubic_terms_that_cancel_but_for_rounding():
    rates = {"x": "y", "y": "-x + p*y + 0.1*y^3 + 0.2*y^3 - 0.3*y^3"}
    assert first("HB", rates, -1).criticality is None


def test_a_small_coefficient_still_has_a_sign():
    point = first("HB", {"x": "y", "y": "-x + p*y + x*y + x^2 - 0.3333*y^3"}, -1)
    assert point.criticality == "subcritical"


@pytest.mark.parametrize("seed", range(3))
def test_an_undamped_pitchfork_has_no_criticality(seed):
    system = Skewed({"x": "y", "y": "p*x - x**3"}, {"p": -1}, seed)
    assert cs.follow(system.rest(0, 0), "p", (-1, 1))["BP1"].criticality is None


def test_undamped_doublings_have_no_criticality():
    henon = cs.Map({"x": "y", "y": "p - x - y^2"}, {"p": 2})
    assert cs.follow(cs.find_fixed_point(henon, [0.7, 0.7]), "p", (2, 4))["PD1"].criticality is None
    model = cs.Model({"x": "v", "v": "-(a - 0.4*cos(2*t))*x - x^3 + 0.1*cos(2*t)"}, {"a": 0.5})
    t = np.linspace(0, np.pi, 40)
    cycle = cs.find_cycle(model, (t, np.column_stack([-np.cos(2 * t) / 40, np.sin(2 * t) / 20])))
    assert [p.criticality for p in cs.follow(cycle, "a", (0.5, 2)).special("PD")] == [None, None]


def test_totals_and_frozen_states_change_only_the_length_of_the_mode():
    plain = first("HB", BRUSSELATOR, 1, [1, 1], (1, 3))
    assert (plain.criticality, plain.normal_form["re_c1"]) == ("supercritical", pytest.approx(-0.5))
    # The mode is (1, i - 1), and z repeats its first entry.
    more = {"x": "k - (p + 1)*x + x^2*y", "z": "(p + 1)*x - k - x^2*y", "k": "0"}
    point = first("HB", BRUSSELATOR | more, 1, [1, 1, 2, 1], (1, 3))
    assert point.model.totals and point.normal_form["re_c1"] == pytest.approx(-0.5 * 3 / 4)


def test_a_transcritical_point_whose_mode_has_equal_entries():
    point = first("BP", {"S": "I - p*S*I", "I": "p*S*I - I"}, 2, [0.5, 0.5], (0.5, 3))
    assert (
        point.normal_form == {"b": pytest.approx(0.5**0.5)} and point.normal_form.errors["b"] < 1e-6
    )


def test_an_absent_state_with_an_infinite_slope():
    rates = BRUSSELATOR | {"x": BRUSSELATOR["x"] + " + sqrt(z)", "z": "-z"}
    assert first("HB", rates, 1, [1, 1, 0], (1, 3)).normal_form["re_c1"] == pytest.approx(-0.5)


def test_a_kink_on_the_solution_is_refused():
    point = first("HB", {"x": "y", "y": "-x + p*y - y*abs(y) + y^3"}, -1)
    assert point.criticality is None
    with pytest.raises(cs.InputError, match="not smooth"):
        dict(point.normal_form)
    assert first("HB", {"x": "y", "y": "-x + p*y - y^3*abs(x - 1)"}, -1).criticality


@pytest.mark.filterwarnings("ignore::contswarm.ContswarmWarning")
def test_python_functions_are_differenced(tmp_path):
    def hopf(rate):
        model = cs.Model(
            untraced(lambda x, y, p: [y, p * y - x + rate(x, y)]), {"p": -1}, states=["x", "y"]
        )
        return cs.follow(cs.find_equilibrium(model), "p", (-1, 1))

    branch = hopf(lambda x, y: math.sin(y) - y)
    form = branch["HB1"].normal_form
    assert abs(form["re_c1"] + 1 / 8) < form.errors["re_c1"] < 1e-5
    assert hopf(lambda x, y: 0)["HB1"].criticality is None
    assert hopf(lambda x, y: y**3 - y * abs(y))["HB1"].criticality is None
    assert hopf(lambda x, y: [-(y**3)][int(abs(x) > 0.05)])["HB1"].criticality == "supercritical"
    cs.save(branch, tmp_path / "hopf.h5")
    assert cs.load(tmp_path / "hopf.h5")["HB1"].criticality is None

    rates = rotation(f"1 - {R2}", "1 - 0.4*z") | {"z": "p + z^2"}
    t = np.linspace(0, 2 * np.pi, 30)
    guess = t, np.column_stack([np.cos(t), np.sin(t), 0 * t - 0.1])
    branch = cs.follow(cs.find_cycle(cs.Model(rates, {"p": -0.01}), guess), "p", (-0.01, 0.01))

    def fold(bend):
        """It has the same cycle, which would be slow to find."""
        function = {"z": lambda x, z, p: p + (1 + bend(float(x))) * z * z}
        return dataclasses.replace(branch["LP1"], model=cs.Model(rates | function, {"p": 0}))

    form = fold(lambda x: 0.1 * math.sin(x)).normal_form
    assert abs(form["b"] - 2.5) < form.errors["b"] < 1e-3
    with pytest.raises(cs.InputError, match="not smooth"):
        dict(fold(lambda x: 0.1 * (x > 0.3)).normal_form)


def test_mean_fields_and_multiple_modes_are_refused():
    swarm = cs.Swarm("cylinder", a=2, alpha=0.5, beta=1, rho=0.75)
    branch = cs.follow(swarm.milling_cycle(), "rho", (0.705, 0.75))
    assert branch["HB1"].criticality is None and "criticality" not in repr(branch)
    with pytest.raises(cs.InputError, match="mean fields"):
        dict(branch["HB1"].normal_form)
    model = cs.Model(ring(3, 0.2), {"m": -1, "k": 0.1})
    single, double = cs.follow(cs.find_equilibrium(model), "m", (-1, 1)).special("HB")
    assert (single.criticality, double.criticality) == ("supercritical", None)
    with pytest.raises(cs.InputError, match="2 modes cross together"):
        dict(double.normal_form)


def test_tables_and_files(tmp_path, monkeypatch):
    model = cs.Model(rotation(f"1 - p^2 + p*{R2}"), {"p": -2})
    branch = cs.follow(cs.find_equilibrium(model), "p", (-2, 2))
    assert not any("normal_form" in vars(point) for point in branch)
    assert branch[1].normal_form == {} and branch[1].criticality is None
    words = ["supercritical", "subcritical"]
    assert [line.split()[-1] for line in repr(branch).splitlines() if "  HB" in line] == words
    assert [word for word in branch.table()["criticality"] if word] == words
    assert table_of(branch.special("HB"))["criticality"] == words
    assert "subcritical" in described(branch["HB2"])
    form = branch["HB1"].normal_form
    assert repr(form).startswith("{'omega': 1, 're_c1': -2,")
    with pytest.raises(TypeError):
        form["re_c1"] = 0
    assert pickle.loads(pickle.dumps(branch["HB1"])).normal_form == form
    cs.save(branch, tmp_path / "branch.h5")
    loaded = cs.load(tmp_path / "branch.h5")
    monkeypatch.setattr(form_limits, "_FEW_OPERATIONS", 5)
    assert "slow to compute at HB1, HB2" in repr(loaded) and "supercritical" not in repr(loaded)
    assert loaded["HB1"].normal_form == form


def test_a_curve_leaves_no_factorisation_to_the_collector():
    start = classics.branches("rossler_1")[1]["PD1"]
    gc.collect()
    gc.disable()
    try:
        before = sum(isinstance(item, CriticalMode) for item in gc.get_objects())
        cs.track(start, "a", (0.99 * start.parameters["a"], 1.01 * start.parameters["a"]))
        assert sum(isinstance(item, CriticalMode) for item in gc.get_objects()) == before
    finally:
        gc.enable()
