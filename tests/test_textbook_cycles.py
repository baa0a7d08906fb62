"""Cycles of well-known models, against integration and against the same model in other terms."""

import math

import numpy as np
import pytest
from pytest import approx
from textbook import Textbook, every_step, kinds, place, special

import contswarm as cs

FORCED_VAN_DER_POL = Textbook({"x": "y", "y": "(1 - x^2)*y - x + A*cos(w*t)"}, {"A": 1.2, "w": 1})
HASTINGS_POWELL = Textbook(
    {
        "x": "x*(1 - x) - 5*x*y/(1 + b*x)",
        "y": "5*x*y/(1 + b*x) - 0.1*y*z/(1 + 2*y) - 0.4*y",
        "z": "0.1*y*z/(1 + 2*y) - d*z",
    },
    {"b": 2, "d": 0.01},
)
ROSENZWEIG_MACARTHUR = {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "y*(x/(1 + x) - 0.3)"}
WITH_JUVENILES = {
    "j": "3*x - 2*j",
    "x": "j - x/2 - x^2/K - x*y/(1 + x)",
    "y": "y*(x/(1 + x) - 0.3)",
}


def predator_prey_cycles(equations, guess, highest):
    rest = cs.find_equilibrium(cs.Model(equations, {"K": 1}), guess)
    return cs.switch(cs.follow(rest, "K", (0.9, highest))["HB1"])


def in_logarithms(equations):
    def rewritten(text):
        return "".join(f"exp({letter})" if letter in equations else letter for letter in text)

    return {name: f"({rewritten(text)})/exp({name})" for name, text in equations.items()}


@pytest.mark.parametrize(
    ("equations", "guess", "highest"),
    [(ROSENZWEIG_MACARTHUR, [0.4, 1], 11), (WITH_JUVENILES, [0.6, 0.4, 1], 40)],
)
def test_a_population_that_nearly_dies_out_keeps_its_period(equations, guess, highest):
    plain = predator_prey_cycles(equations, guess, highest)
    logarithmic = predator_prey_cycles(in_logarithms(equations), np.log(guess), highest)
    assert not special(plain) and plain.stop_reasons == ("bound",)
    assert plain[-1].period == approx(logarithmic[-1].period, rel=1e-6)


def test_a_population_that_sinks_into_rounding_is_named():
    with pytest.warns(cs.ContswarmWarning, match="logarithm"):
        branch = predator_prey_cycles(ROSENZWEIG_MACARTHUR, [0.4, 1], 30)
    assert branch.stop_reasons == ("state_vanishes",) and not special(branch)
    with pytest.raises(cs.ContswarmError, match="logarithm"):
        cs.find_cycle(branch[0].model, [1, 1], {"K": 20})


def test_a_top_predator_invades_a_cycle():
    without = cs.find_cycle(HASTINGS_POWELL.model, [0.5, 0.2, 0], {"b": 3})
    y = without.sample(4001)["y"][:-1]
    assert without.stable is False
    invasion = cs.follow(without, "d", (0.001, 0.05))["BP1"]
    assert invasion.parameters["d"] == approx(np.mean(0.1 * y / (1 + 2 * y)), rel=1e-3)
    HASTINGS_POWELL.check(invasion)
    assert cs.switch(invasion).stop_reasons == ("hopf", "hopf")


@every_step
def test_hastings_powell(max_step):
    rest = HASTINGS_POWELL.follow([0.8, 0.125, 10], "b", (1, 2.6))
    cycles = cs.switch(rest["HB1"], max_step=max_step)
    assert kinds(cycles) == ["PD", "PD", "LP", "LP", "PD"]
    HASTINGS_POWELL.check(cycles["PD1"])
    HASTINGS_POWELL.check(cycles["LP1"])


def test_seasonal_measles_doubles_its_period():
    infection = "1800*(1 + e*cos(2*pi*t))*S*I"
    equations = {"S": f"0.02 - 0.02*S - {infection}", "E": f"{infection} - 35.86*E"}
    model = Textbook(equations | {"I": "35.84*E - 100.02*I"}, {"e": 0.05})
    annual = cs.follow(cs.find_cycle(model.model, [0.06, 0.001, 0.001]), "e", (0, 0.3))
    diagram = cs.explore(annual, depth=2)
    assert [branch[-1].period for branch in diagram] == approx([1, 2, 4])
    for branch in diagram:
        model.check(branch["PD1"])


@every_step
def test_forced_van_der_pol_fold_beside_a_torus_point(max_step):
    start = cs.find_cycle(FORCED_VAN_DER_POL.model, [2, 0])
    branch = cs.follow(start, "w", (0.6, 2), max_step=max_step)
    assert kinds(branch) == ["LP", "LP", "TR"]
    for point in special(branch):
        FORCED_VAN_DER_POL.check(point)
    tongue = cs.track(branch["LP1"], "A", (0, 4), max_step=max_step)
    assert kinds(tongue) == ["CP", "R1", "R1", "CP"] and tongue.stop_reasons == ("bound", "bound")
    assert tongue[0].period == approx(6.6632868593, rel=1e-6)  # the free oscillator's


@every_step
def test_a_symmetric_torus_curve_passes_through_minus_one(max_step):
    start = cs.find_cycle(FORCED_VAN_DER_POL.model, [2, 0], {"A": 3})
    curve = cs.track(cs.follow(start, "w", (1, 3))["TR1"], "A", (0, 12), max_step=max_step)
    assert kinds(curve) == ["R1", "R4", "R3", "R2", "R3"]
    for point, trace in zip(special(curve), [2, 0, -1, -2, -1], strict=True):
        matrix = FORCED_VAN_DER_POL.monodromy(point)
        assert (np.trace(matrix), np.linalg.det(matrix)) == approx((trace, 1), abs=2e-5)
    assert FORCED_VAN_DER_POL.monodromy(curve["R2-1"]) == approx(-np.eye(2), abs=1e-5)


@every_step
def test_steinmetz_larter_one_to_one_resonance(max_step):
    first, second = "0.1631021*A*B*X", "0.046875*A*B*Y"
    equations = {
        "A": f"k7 - {first} - {second} - 0.1175*A",
        "B": f"k8 - {first} - {second}",
        "X": f"{first} - 2500*X^2 + 2*{second} - 20*X + 0.001",
        "Y": f"2500*X^2 - {second} - 1.104*Y",
    }
    model = Textbook(equations, {"k7": 4.235322, "k8": 0.5})
    cycles = cs.switch(model.follow([31.8, 1.45, 0.015, 0.17], "k7", (0.6, 6))["HB1"])
    assert kinds(cycles) == ["LP", "TR", "TR"] and cycles.stop_reasons == ("hopf",)
    torus = cs.track(cycles["TR1"], "k8", (0.3, 1.2), max_step=max_step)
    fold = cs.track(cycles["LP1"], "k8", (0.3, 1.2))
    resonance = approx(place(torus["R1-1"], "k7", "k8"), rel=1e-6)
    assert any(place(point, "k7", "k8") == resonance for point in fold.special("R1"))


@every_step
def test_lorenz_84_torus_curve_ends_at_the_zero_hopf_point(max_step):
    equations = {
        "x": "(F - x)/4 - y^2 - z^2",
        "y": "x*y - 4*x*z - y + G",
        "z": "4*x*y + x*z - z",
    }
    model = Textbook(equations, {"F": 4, "G": 0.5})
    torus = cs.follow(cs.find_cycle(model.model, [1, 1, 0]), "G", (0.5, 2))["TR1"]
    model.check(torus)
    curve = cs.track(torus, "F", (0, 10), max_step=max_step)
    assert kinds(curve) == ["ZH", "R4", "R3", "R2"]
    end = curve["ZH1"]
    state = {name: values[0] for name, values in end.sample(8).items()}
    frequency = 2 * math.pi / end.period
    jacobian = np.array(model._jacobian(0, *state.values(), *end.parameters.values()))
    assert np.poly(jacobian) == approx([1, 0, frequency**2, 0], abs=1e-4)


def test_parametric_pendulum_swings_between_two_doublings():
    model = cs.Model({"x": "y", "y": "-y/10 - (d + 0.3*cos(t))*sin(x)"}, {"d": 0.6}, angles=["x"])
    hanging = cs.follow(cs.find_cycle(model), "d", (0.01, 1.2))
    swinging = cs.switch(hanging["PD1"])
    assert swinging.stop_reasons == ("period_halves",)
    assert swinging[-1].parameters["d"] == approx(hanging["PD2"].parameters["d"], rel=1e-6)


@pytest.mark.filterwarnings("ignore:From .*(trusted|abruptly)")
@every_step
def test_shilnikov_snake_skips_no_fold(max_step):
    chua = Textbook({"x": "a*(y - x^3/16 + x/6)", "y": "x - y + z", "z": "-14*y"}, {"a": 5})
    hopf = chua.follow([1.6, 0, -1.6], "a", (1, 12))["HB1"]
    snake = cs.switch(hopf, max_period=9, max_step=max_step)
    # One fold for each half turn about the saddle-focus at the origin.
    a = snake[-1].parameters["a"]
    half_turn = math.pi / np.linalg.eigvals([[a / 6, a, 0], [1, -1, 1], [0, -14, 0]]).imag.max()
    periods = [point.period for point in snake.special("LP")]
    assert np.diff(periods) == approx([half_turn] * 4, rel=0.05)


@pytest.mark.filterwarnings("ignore:From .*trusted")
def test_oregonator_has_one_fold_in_each_canard():
    equations = {
        "x": "(8e-4*y - x*y + x*(1 - x))/0.04",
        "y": "(-8e-4*y - x*y + f*z)/4e-4",
        "z": "x - z",
    }
    rest = Textbook(equations, {"f": 1}).follow([0.04, 1, 0.04], "f", (0.1, 3))
    cycles = cs.switch(rest["HB1"])
    assert kinds(cycles) == ["LP", "LP"]
    assert cycles[-1].parameters["f"] == approx(rest["HB2"].parameters["f"], rel=1e-6)


def test_a_very_stiff_cycle_keeps_its_verdict():
    equations = {
        "x": "77.27*(y - x*y + x - 8.375e-6*x^2)",
        "y": "(f*z - y - x*y)/77.27",
        "z": "0.161*(x - z)",
    }
    cycle = cs.find_cycle(cs.Model(equations, {"f": 1}), [1, 2, 3])
    assert all(point.stable for point in cs.follow(cycle, "f", (1, 1.3)))
