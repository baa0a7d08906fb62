"""Equilibria of well-known models, against closed forms and independent eigenvalues."""

import math

import numpy as np
import pytest
from pytest import approx
from textbook import Textbook, every_step, kinds, place, special

import contswarm as cs

BRUSSELATOR = Textbook({"x": "a - (b + 1)*x + x^2*y", "y": "b*x - x^2*y"}, {"a": 1, "b": 0})


@every_step
def test_brusselator_hopf_curve_as_the_frequency_fades(max_step):
    hopf = BRUSSELATOR.follow(None, "b", (0, 50))["HB1"]
    curve = cs.track(hopf, "a", (1e-4, 10), max_step=max_step)
    assert curve.stop_reasons == ("bound", "bound") and not special(curve)
    for point in curve:
        a, b = place(point, "a", "b")
        assert (b, point.frequency) == approx((1 + a * a, a), rel=1e-6)


@every_step
def test_selkov_hopf_curve_has_no_false_end(max_step):
    selkov = Textbook({"x": "-x + a*y + x^2*y", "y": "b - a*y - x^2*y"}, {"a": 0.08, "b": 0})
    rest = selkov.follow(None, "b", (0, 2))
    assert [point.parameters["b"] ** 2 for point in special(rest)] == approx([0.12, 0.72])
    assert not special(cs.track(rest["HB1"], "a", (0, 1), max_step=max_step))


@every_step
def test_gray_scott_isola(max_step):
    model = Textbook({"u": "F*(1 - u) - u*v^2", "v": "u*v^2 - (F + k)*v"}, {"F": 0.04, "k": 0.05})
    isola = model.follow([0.3, 0.3], "F", (0, 0.3), max_step=max_step)
    assert isola.stop_reasons == ("closed",) and kinds(isola) == ["HB", "LP", "LP"]
    for fold in isola.special("LP"):
        assert fold.parameters["F"] == approx(4 * (fold.parameters["F"] + 0.05) ** 2)
    curve = cs.track(isola["HB1"], "k", (1e-3, 0.1), max_step=max_step)
    assert kinds(curve) == ["GH", "BT"]
    assert place(curve["GH1"], "F", "k") == approx([3 / 256, 9 / 256])
    assert place(curve["BT1"], "F", "k") == approx([1 / 16, 1 / 16])


@every_step
def test_jansen_rit_whose_velocities_are_zero(max_step):
    def firing(v):
        return f"5/(1 + exp(0.56*(6 - ({v}))))"

    equations = {"a": "d", "b": "e", "c": "f"}
    equations["d"] = f"325*{firing('b - c')} - 200*d - 1e4*a"
    equations["e"] = f"325*(p + 0.8*C*{firing('C*a')}) - 200*e - 1e4*b"
    equations["f"] = f"275*C*{firing('C*a/4')} - 100*f - 2500*c"
    model = Textbook(equations, {"p": 0, "C": 135})
    rest = model.follow(None, "p", (-100, 500))
    assert kinds(rest) == ["LP", "LP", "HB", "HB", "HB"]
    ends = [cs.track(rest[x], "C", (100, 140), max_step=max_step)["BT1"] for x in ("LP2", "HB1")]
    assert place(ends[0], "p", "C") == approx(place(ends[1], "p", "C"), rel=1e-7)
    assert np.abs(model.eigenvalues(ends[1])[:2]).max() < 1e-2  # the others are near 100


@every_step
def test_extended_lorenz_84(max_step):
    equations = {
        "X": "-Y^2 - Z^2 - X/4 + F/4 - 0.987*U^2",
        "Y": "X*Y - Z*X - Y + 0.25",
        "Z": "X*Y + X*Z - Z",
        "U": "-1.04*U + 0.987*U*X + T",
    }
    model = Textbook(equations, {"F": 2, "T": 0.04})
    rest = model.follow([1.1, -0.03, 0.2, -0.4], "F", (0, 3))
    folds = cs.track(rest["LP1"], "T", (-0.2, 0.2), max_step=max_step)
    assert kinds(folds) == ["BT", "ZH", "CP", "ZH", "BT"]
    assert folds["CP1"].parameters["T"] == approx(0, abs=1e-9)
    assert model.eigenvalues(folds["ZH1"])[:3].real == approx(np.zeros(3), abs=1e-8)
    hopfs = cs.track(rest["HB1"], "T", (-0.05, 0.2), max_step=max_step)
    assert kinds(hopfs) == ["HH", "GH", "BT"]
    assert model.eigenvalues(hopfs["HH1"]).real == approx(np.zeros(4), abs=1e-8)


@every_step
@pytest.mark.parametrize("b", [-1e-1, -1e-2, -1e-3, -1e-4])
def test_a_hopf_point_beside_a_fold(b, max_step):
    model = cs.Model({"x": "y", "y": "a + b*x + x^2 - x*y"}, {"a": -1, "b": b})
    branch = cs.follow(cs.find_equilibrium(model, [-1, 0]), "a", (-1, 1), max_step=max_step)
    assert kinds(branch) == ["HB", "LP"]
    assert [point.parameters["a"] for point in special(branch)] == approx([0, b * b / 4], abs=1e-11)


def test_turing_pitchfork_of_coupled_brusselators():
    equations = {}
    for i, j in ((0, 1), (1, 0)):
        equations[f"x{i}"] = f"2 - (b + 1)*x{i} + x{i}^2*y{i} + (x{j} - x{i})/20"
        equations[f"y{i}"] = f"b*x{i} - x{i}^2*y{i} + (y{j} - y{i})/2"
    model = Textbook(equations, {"b": 1})
    patterns = cs.switch(model.follow([2, 0.5, 2, 0.5], "b", (1, 8))["BP1"])
    assert kinds(patterns) == ["LP", "HB", "BP", "HB", "LP"]
    assert patterns["BP1"].parameters["b"] == approx(5.5)
    for point in special(patterns):
        assert model.eigenvalues(point)[0].real == approx(0, abs=1e-8)


def test_side_branches_do_not_fall_back_onto_their_parent():
    model = cs.Model(
        {"x": "(1 - p^2)*k*x - x^3", "y": "c + p*s + x^2 - y"}, dict.fromkeys("pkcs", -2)
    )
    rng = np.random.default_rng(0)
    for _ in range(150):
        values = {"k": 10 ** rng.uniform(-2.5, 1), "c": 10 ** rng.uniform(-1, 2), "s": rng.normal()}
        rest = cs.follow(cs.find_equilibrium(model, None, values), "p", (-3, rng.uniform(3, 30)))
        assert cs.switch(rest["BP1"], max_step=rng.choice([0.5, 2])).stop_reasons == ("closed",)


def test_buckling_of_a_discretised_rod():
    n = 50
    u = ["0", *(f"u{i}" for i in range(n)), "0"]
    equations = {
        u[i]: f"{(n + 1) ** 2}*({u[i - 1]} - 2*{u[i]} + {u[i + 1]}) + load*{u[i]} - {u[i]}^3"
        for i in range(1, n + 1)
    }
    rest = cs.follow(cs.find_equilibrium(cs.Model(equations, {"load": 0})), "load", (0, 100))
    exact = [(2 * (n + 1) * math.sin(k * math.pi / (2 * n + 2))) ** 2 for k in (1, 2, 3)]
    assert [point.parameters["load"] for point in special(rest)] == approx(exact)
    assert len(cs.explore(rest)) == 4


@pytest.mark.filterwarnings("ignore:.*unbounded")
@pytest.mark.parametrize("far", [1e6, 1e12, math.inf])
def test_bounds_that_stand_for_none(far):
    cusp = cs.Model({"x": "a + b*x - x^3"}, {"a": 0, "b": 1})
    rest = cs.follow(cs.find_equilibrium(cusp, [1]), "a", (-far, far))
    assert rest["LP1"].parameters["a"] == approx(-2 / 27**0.5)
    curve = cs.track(rest["LP1"], "b", (-far, far))
    assert kinds(curve) == ["CP"] and place(curve["CP1"], "a", "b") == approx([0, 0], abs=1e-9)
    hopf = cs.Model({"x": "p*x - y - x*(x^2 + y^2)", "y": "x + p*y - y*(x^2 + y^2)"}, {"p": -1})
    cycles = cs.switch(cs.follow(cs.find_equilibrium(hopf), "p", (-far, 4))["HB1"])
    samples = cycles[-1].sample(8)
    assert np.hypot(samples["x"], samples["y"]) == approx(2, rel=1e-5)
