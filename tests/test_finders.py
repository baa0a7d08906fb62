"""The finders on stimuli in t, infinite slopes, long periods, and in a box."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import odeint

import contswarm as cs
from contswarm.cli import main
from contswarm.solutions.cycles import search

pytestmark = pytest.mark.filterwarnings("error::contswarm.ContswarmWarning")

PULSE = cs.Model({"x": "a - x + kick*heaviside(t - 10)"}, {"a": 2, "kick": 0})
CIRCLE = {"x": "(1 - x^2 - y^2)*x - 2*y", "y": "(1 - x^2 - y^2)*y + 2*x"}


def test_a_stimulus_that_is_off_is_silent_until_it_is_followed():
    rest = cs.find_equilibrium(PULSE)
    assert cs.follow(rest, "a", (2, 3))[-1].state == approx({"x": 3})
    with pytest.warns(cs.ContswarmWarning, match="change of kick makes the model depend on t"):
        cs.follow(rest, "kick", (0, 1))
    assert cs.simulate(rest.model, 50, rest, parameters={"kick": 1})["x"][-1] == approx(3)


def test_a_stimulus_that_is_on_is_held_at_zero_with_a_warning():
    with pytest.warns(cs.ContswarmWarning, match="t is held at 0"):
        rest = cs.find_equilibrium(PULSE, parameters={"kick": 1})
    assert rest.state == approx({"x": 2})
    assert cs.find_equilibrium(rest.model.at_time(20), None, {"kick": 1}).state == approx({"x": 3})
    with pytest.warns(cs.ContswarmWarning, match="t is held at 0"):
        assert cs.find_cycle(cs.Model(CIRCLE | {"z": "t - z"}), [1, 1, 1]).period == approx(math.pi)


def test_a_periodic_forcing_of_amplitude_zero():
    model = cs.Model({"x": "1 - x + f*cos(t)"}, {"f": 0})
    with pytest.raises(cs.InputError, match="switches the periodic forcing on"):
        cs.follow(cs.find_equilibrium(model), "f", (0, 1))
    with pytest.raises(cs.InputError, match="periodic in t"):
        cs.find_equilibrium(model, parameters={"f": 1})
    free = cs.find_cycle(cs.Model(CIRCLE | {"z": "f*cos(0.7*t) - z"}, {"f": 0}), [1, 1, 1])
    assert free.period == approx(math.pi)


def test_a_saved_function_is_held_at_its_time_again(tmp_path):
    with pytest.warns(cs.ContswarmWarning, match="will be slow"):
        model = cs.Model(lambda t, x, a: a * float(t) - x, {"a": 1}, states=["x"])
    with pytest.warns(cs.ContswarmWarning, match="t is held at 0"):
        cs.save({"rest": cs.find_equilibrium(model)}, tmp_path / "0.h5")
    cs.save({"rest": cs.find_equilibrium(model.at_time(5))}, tmp_path / "5.h5")
    for time in (0, 5):
        rest = cs.load(tmp_path / f"{time}.h5", model=model)["rest"]
        assert cs.follow(rest, "a", (1, 2))[-1].state == approx({"x": 2 * time})


def test_a_stage_holds_the_time(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stage = '[stages.rest]\ndo = "find_equilibrium"\nat_time = 7'
    (tmp_path / "job.toml").write_text(f'[model]\nequations = {{ x = "t - x" }}\n{stage}')
    assert main(["run", "job.toml"]) == 0
    assert cs.load(next(tmp_path.rglob("*.h5")))["rest"].state == approx({"x": 7})


@pytest.mark.parametrize("dose", [0, 1e-9, 100])
def test_an_infinite_slope_by_an_absent_state(dose):
    rates = {"x": "a - x^2*(1 + c^0.3)", "gut": "-2*gut", "c": "2*gut - c/10"}
    rest = cs.find_equilibrium(cs.Model(rates, {"a": 4}), [1, dose, 0])
    assert rest.state == approx({"x": 2, "gut": 0, "c": 0}, abs=1e-12)
    assert rest.eigenvalues == approx([-0.1, -2, -4])
    assert cs.follow(rest, "a", (4, 9))[-1].state == approx({"x": 3, "gut": 0, "c": 0})


def test_an_infinite_slope_at_the_guess():
    assert cs.find_equilibrium(cs.Model({"x": "3 - sqrt(x)"})).state == approx({"x": 9})


def test_a_burst_of_many_spikes():
    """Hindmarsh and Rose's model. The reference is the time between returns of its slow state."""

    def rates(u, _=None):
        x, y, z = u
        return y - x**3 + 3 * x**2 - z + 2, 1 - 5 * x**2 - y, 1e-4 * (4 * (x + 1.6) - z)

    cycle = cs.find_cycle(cs.Model(lambda u: rates(u), states=["x", "y", "z"]), [-1, -5, 2])
    start, accuracy = [*cycle.state.values()], {"rtol": 1e-12, "atol": 1e-12, "mxstep": 10**6}
    end = odeint(rates, start, [0, cycle.period], **accuracy)[-1]
    assert cycle.intervals > 1000 and end == approx(start, abs=1e-4)


def test_chaos_that_passes_a_cycle_is_not_said_to_settle_on_it():
    rossler = cs.Model({"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - 5.7)"})
    with pytest.raises(cs.ConvergenceError, match="never closed in 172200 steps"):
        cs.find_cycle(rossler, [1, 1, 0])


def test_an_interruption_in_a_kernel_is_not_a_system_error(monkeypatch):
    def interrupted(*_, **__):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr(search, "refine_cycle", interrupted)
    with pytest.raises(KeyboardInterrupt):
        cs.find_cycle(cs.Model(CIRCLE), [1, 1])


def test_a_fixed_point_works_in_another_process():
    point = cs.find_fixed_point(cs.Map({"x": "2.5*x*(1 - x)"}), [0.5])
    code = "import pickle, sys; pickle.load(sys.stdin.buffer)._jacobian()"
    subprocess.run([sys.executable, "-c", code], input=pickle.dumps(point), check=True)


@pytest.mark.parametrize(
    ("rates", "box", "expected"),
    [
        ({"x": "x*(x - 1e-6)*(x - 1)*(x - 1.001)"}, {"x": (0, 100)}, [0, 1e-6, 1, 1.001]),
        ({"x": "x^2*(x - 1)^2*(x - 3)"}, {"x": (2, -2)}, [0, 1]),
        ({"x": "1 + x^2"}, {"x": (-5, 5)}, []),
        ({"x": "y - x^2", "y": "4 - y"}, {"x": (-5, 5)}, [-2, 4, 2, 4]),
        (
            {"x": "x*(3 - x - 2*y)", "y": "y*(2 - x - y)"},
            {"x": (0, 3), "y": (0, 3)},
            [0, 0, 0, 2, 1, 1, 3, 0],
        ),
        (
            {"x": "sin(x)", "y": "sin(y) + sin(x)/2"},
            {"x": (-1, 20), "y": (-1, 20)},
            np.pi * np.array([*np.ndindex(7, 7)]).ravel(),
        ),
    ],
)
def test_every_equilibrium_in_a_box_once_and_in_order(rates, box, expected):
    found = cs.find_equilibria(cs.Model(rates), box)
    assert [x for point in found for x in point.state.values()] == approx(expected, abs=2e-8)


@pytest.mark.parametrize(
    "box", [{}, None, [0, 1], {"y": (0, 1)}, {"x": 1}, {"x": (1, 1)}, {"x": (0, math.inf)}]
)
def test_a_bad_box(box):
    with pytest.raises(cs.InputError):
        cs.find_equilibria(PULSE, box)


def test_a_curve_of_equilibria_is_not_listed_point_by_point():
    with pytest.raises(cs.ConvergenceError, match="not isolated"):
        cs.find_equilibria(cs.Model({"x": "x*(y - x^2)", "y": "x^2 - y"}), {"x": (0, 2)})
