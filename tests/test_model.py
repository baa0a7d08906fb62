"""Declaring a model, its forcing period, and its description."""

import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

from contswarm import InputError, Model
from contswarm.models.limits import MAX_STATES


def full_model(**changes):
    options = {
        "angles": ["φ"],
        "mean_fields": {"m": "k*sin(φ)"},
        "initial": {"v": 0.1 + 0.2},
        "positive": ["w"],
        "outputs": {"energy": "v^2/2"},
    }
    equations = {"φ": "v", "v": "m - k*v + cos(w*t)"}
    return Model(equations, {"k": 1 / 3, "w": 2}, **options | changes)


def test_layout_of_a_forced_model_with_a_mean_field():
    native = full_model().native
    assert (native.dimension, native.angle_indices) == (3, (0, 2))
    (phi, v, theta), (k, w, m) = at = (0.3, 0.5, 0.7), (1.5, 4.0, 0.2)
    rates = [v, m - k * v + math.cos(theta), w, k * math.sin(phi)]
    assert native.values(*at) == pytest.approx(rates, rel=1e-15)
    expected = [
        [0, 1, 0, 0, 0, 0],
        [0, -k, -math.sin(theta), -v, 0, 1],
        [0, 0, 0, 0, 1, 0],
        [k * math.cos(phi), 0, 0, math.sin(phi), 0, 0],
    ]
    assert native.jacobian(*at) == pytest.approx(np.array(expected), abs=1e-15)
    with pytest.raises(InputError, match="Expected 3 states"):
        native.values([1, 2], at[1])


def test_descriptions_and_pickles_are_exact():
    model = full_model(forcing_period="4*pi/w")
    described = Model.from_dict(json.loads(json.dumps(model.to_dict())))
    for copy in (described, pickle.loads(pickle.dumps(model))):
        assert (copy, hash(copy), copy.initial["v"]) == (model, hash(model), 0.1 + 0.2)
        assert copy.forcing_period() == 2 * math.pi
    assert model != full_model()
    assert Model({"x": 1, "y": 2}) != Model({"y": 2, "x": 1})


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Model({}), "from 1 to"),
        (lambda: Model({f"x{k}": 0 for k in range(MAX_STATES + 1)}), "from 1 to"),
        (lambda: Model("x' = -x"), "in a mapping"),
        (lambda: Model({"x y": 1}), "cannot name a state"),
        (lambda: Model({"x": None}), "must be a real number"),
        (lambda: Model({"x": 1}, {"x": 1}), "both a state and a parameter"),
        (lambda: Model({"x": 1}, {"a": math.nan}), "'a' must be a finite"),
        (lambda: Model({"x": 1}, {"a": "1"}), "'a' must be a real"),
        (lambda: Model({"x": 1}, forcing_period=1), "do not depend on t"),
        (lambda: Model({"x": 1}, states=["y"]), "exactly the names"),
        (lambda: full_model(angles=["phi"]), "Unknown state 'phi'"),
        (lambda: full_model(mean_fields={"m": "m*v"}), "mean field 'm': Unknown name 'm'"),
        (lambda: full_model(outputs={"v": 1}), "both a state and an output"),
        (lambda: full_model(forcing_period="v"), "Unknown name 'v'"),
        (lambda: full_model(forcing_period=3).forcing_period(), "do not repeat"),
        (lambda: full_model().parameter_vector({"w": 0}), "'w' must be positive"),
        (lambda: full_model().parameter_vector({"kk": 0}), "Did you mean 'k'"),
        (lambda: full_model().state_vector([1]), "2 states, but 1"),
        (lambda: full_model().state_vector({"v": math.inf}), "'v' must be a finite"),
        (lambda: Model({"x": "sin(w*t)"}, {"w": 0}).forcing_period(), "positive and finite"),
        (lambda: Model.from_dict({"equations": {"x": "1"}, "code": ""}), "Unknown entry"),
        (lambda: Model.from_dict([]), "must be a mapping"),
    ],
)
def test_bad_declarations_name_their_cause(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


@pytest.mark.parametrize(
    ("forcing", "period"),
    [
        ("sin(t)", 2 * math.pi),
        ("cos(-w*t + T)", 2 * math.pi / 3),
        ("sin(2*pi*(t - 1)/T)", 5),
        ("sin(x - w*t)", 2 * math.pi / 3),
        ("sin(2*w*t) + cos(3*t*w)", 2 * math.pi / 3),
        ("sin(0.3*t) + sin(0.2*t)", 20 * math.pi),
        ("sin(t + sin(t/2))", 4 * math.pi),
        ("heaviside(1 - mod(t, T))", 5),
        ("t - T*floor(t/T)", 5),
        ("sin(2*pi*t/T) + (mod(t, 2*T) < 1)", 10),
        ("sin(t)^2", math.pi),
        ("abs(cos(w*t)) + sin(w*t)*cos(w*t)", math.pi / 3),
        ("sin(t)^2 + sin(t)", 2 * math.pi),
        ("max(sin(t), 0)", 2 * math.pi),
    ],
)
def test_forcing_periods(forcing, period):
    model = Model({"x": f"{forcing} - x"}, {"w": 1, "T": 1})
    assert model.forcing_period({"w": 3, "T": 5}) == pytest.approx(period, rel=1e-14)


@pytest.mark.parametrize(
    "forcing",
    ["t", "sin(t^2)", "sin(x*t)", "t*sin(t)", "sin(t) + sin(sqrt(2)*t)", "sin(t) + sin(w*t)"],
)
def test_forcing_that_is_not_periodic_leaves_time_as_the_hidden_state(forcing):
    model = Model({"x": forcing}, {"w": 1})
    assert (model.native.angle_indices, model.native.values([1, 2], [1])[1]) == ((), 1)
    with pytest.raises(InputError, match="forcing_period="):
        model.forcing_period()


def test_only_the_form_of_the_equations_decides_the_code():
    first = Model({"x": "a*x - x^3"}, {"a": 1}).native
    assert Model({"y": "b*y - y**3"}, {"b": 2}).native.values_address == first.values_address
    assert Model({"x": "x*a - a^3"}, {"a": 1}).native.values([2], [1])[0] == 1


def test_a_text_model_needs_neither_sympy_nor_numba():
    script = (
        "import sys, contswarm as cs;"
        "cs.Model({'x': 'x/(1 - exp(-x)) + sin(t)'}).native.third_address;"
        "print(sorted({'sympy', 'numba', 'scipy'} & sys.modules.keys()))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
