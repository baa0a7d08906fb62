"""No answer depends on the unit of a state, or on whether it is zero, tiny or only rounding."""

import math
import re

import numpy as np
import pytest
from pytest import approx
from textbook import kinds, special

import contswarm as cs

pytestmark = pytest.mark.filterwarnings("error::contswarm.ContswarmWarning")
seeds = pytest.mark.parametrize("seed", range(4))


class InUnits:
    """A model in which each state has a unit of its own, from 1e-20 to 1e20."""

    def __init__(self, equations, parameters, seed):
        self.rng = np.random.default_rng([seed, len(str(equations))])
        powers = self.rng.uniform(-20, 20, len(equations)).tolist()
        self.units = {name: 10**power for name, power in zip(equations, powers, strict=True)}
        names = re.compile(rf"\b({'|'.join(equations)})\b")
        rates = {
            name: names.sub(lambda found: f"({found[1]}/{self.units[found[1]]!r})", text)
            for name, text in equations.items()
        }
        rates = {name: f"{self.units[name]!r}*({text})" for name, text in rates.items()}
        self.model = cs.Model(rates, parameters)
        self.rounding = (0, 1e-17, 1e-61, 1e-30)[seed % 4]

    def guess(self, **values):
        """States that are left out are zero, or hold only rounding."""
        return {
            name: unit * values.get(name, self.rounding * self.rng.normal())
            for name, unit in self.units.items()
        }

    def rest(self, **values):
        return cs.find_equilibrium(self.model, self.guess(**values))

    def state(self, point):
        return {name: value / self.units[name] for name, value in point.state.items()}

    def peak(self, cycle, name):
        return cycle.sample(2001)[name].max() / self.units[name]


def places(branch, name):
    return [point.parameters[name] for point in special(branch)]


@seeds
def test_lorenz_from_the_origin(seed):
    equations = {"x": "10*(y - x)", "y": "r*x - y - x*z", "z": "x*y - 8*z/3"}
    system = InUnits(equations, {"r": 0.5}, seed)
    origin = cs.follow(system.rest(), "r", (0, 30))
    assert kinds(origin) == ["BP"] and places(origin, "r") == approx([1])
    convection = cs.switch(origin["BP1"])
    assert sorted(kinds(convection)) == ["BP", "HB", "HB"]
    assert convection["HB1"].parameters["r"] == approx(470 / 19)
    assert [system.state(point)["z"] for point in convection.at(r=10)] == approx([9, 9])
    cycle = cs.switch(convection["HB1"], max_period=1).at(r=20)[0]
    assert cycle.period == approx(0.87655225349) and cycle.stable is False


@seeds
def test_a_food_chain_from_its_prey_alone(seed):
    """The cycles of prey and predator lie in the plane where the top predator is absent."""
    equations = {
        "x": "x*(1 - x/K) - x*y/(1 + x)",
        "y": "y*(x/(1 + x) - 0.5) - y*z/10",
        "z": "z*(y/10 - 0.3)",
    }
    system = InUnits(equations, {"K": 0.5}, seed)
    prey = cs.follow(system.rest(x=0.5), "K", (0.5, 4))
    assert places(prey, "K") == approx([1])
    pair = cs.switch(prey["BP1"], direction=1)
    assert kinds(pair) == ["BP", "HB"] and places(pair, "K") == approx([1, 3])
    assert system.state(pair[-1]) == approx({"x": 1, "y": 1.5, "z": 0})
    cycles = cs.switch(pair["HB1"])
    assert cycles[0].period == approx(2 * math.pi * 6**0.5) and cycles.stop_reasons == ("bound",)
    plain = cs.find_cycle(cs.Model(equations, {"K": 4}), [1, 1, 0])
    found = cs.find_cycle(system.model, system.guess(x=1, y=1), {"K": 4})
    assert [cycles[-1].period, found.period] == approx([plain.period] * 2)
    assert cycles[-1].multipliers == approx(plain.multipliers, rel=1e-5)


@seeds
def test_a_top_predator_invades_a_cycle(seed):
    equations = {
        "x": "x*(1 - x/4) - x*y/(1 + x)",
        "y": "y*(x/(1 + x) - 0.5) - y*z/10",
        "z": "z*(y/10 - d)",
    }
    system = InUnits(equations, {"d": 0.3}, seed)
    without = cs.find_cycle(system.model, system.guess(x=1, y=1))
    mean = without.sample(2001)["y"][:-1].mean() / system.units["y"]
    invasion = cs.follow(without, "d", (0.1, 0.3))["BP1"]
    assert invasion.parameters["d"] == approx(mean / 10)
    with_predator = cs.switch(invasion, bounds=(0.9 * mean / 10, 1.1 * mean / 10))
    assert max(system.peak(cycle, "z") for cycle in with_predator) > 0.1


@seeds
def test_states_that_only_the_parameter_moves_from_zero(seed):
    equations = {"x": "v", "v": "p - x + x^3/3 - v", "s": "x^2 - s"}
    system = InUnits(equations, {"p": 0}, seed)
    branch = cs.follow(system.rest(), "p", (-1, 1), stop_at="LP")
    assert places(branch, "p") == approx([-2 / 3, 2 / 3]) and len(branch) < 250
    assert system.state(branch[-1]) == approx({"x": 1, "v": 0, "s": 1}, abs=1e-7)


@seeds
def test_a_linear_model_has_the_size_of_its_load(seed):
    system = InUnits({"x": "p - x", "y": "x - 2*y", "w": "-w"}, {"p": 0}, seed)
    branch = cs.follow(system.rest(), "p", (0, 1))
    assert system.state(branch[-1]) == approx({"x": 1, "y": 0.5, "w": 0}) and len(branch) < 100
    assert f"{system.units['x']:.8g}" in repr(branch[-1])


@seeds
def test_a_forced_response_that_starts_from_nothing(seed):
    system = InUnits({"x": "v", "v": "f*cos(2*t) - v/5 - x"}, {"f": 0}, seed)
    branch = cs.follow(cs.find_cycle(system.model, system.guess()), "f", (0, 1))
    assert system.peak(branch[-1], "x") == approx(1 / math.hypot(3, 0.4), rel=1e-5)
    assert len(branch) < 50


@seeds
def test_a_resonance_of_a_state_at_rest(seed):
    equations = {"x": "v", "v": "-v/10 - (1 + 0.4*cos(2*w*t))*x - x^3"}
    plain = cs.follow(cs.find_cycle(cs.Model(equations, {"w": 0.8})), "w", (0.8, 1.2))
    system = InUnits(equations, {"w": 0.8}, seed)
    branch = cs.follow(cs.find_cycle(system.model, system.guess()), "w", (0.8, 1.2))
    assert kinds(branch) == ["PD", "PD"] and places(branch, "w") == approx(places(plain, "w"))
    ours, theirs = (cs.switch(each["PD1"])[-1] for each in (branch, plain))
    assert system.peak(ours, "x") == approx(theirs.sample(2001)["x"].max(), rel=1e-4)


@seeds
def test_a_cycle_from_a_start_beside_an_unstable_rest(seed):
    system = InUnits({"x": "y", "y": "(1 - x^2)*y - x", "z": "x^2 - z"}, {}, seed)
    cycle = cs.find_cycle(system.model, system.guess(x=1e-25))
    assert cycle.period == approx(6.6632868593)


@seeds
@pytest.mark.parametrize("constant", [0.0, 1e-61, 5.0])
def test_samples_in_which_a_state_is_constant(seed, constant):
    radial = "(1 - x^2 - y^2)"
    equations = {"x": f"{radial}*x - y", "y": f"x + {radial}*y", "z": "x - z", "w": "-w"}
    system, t = InUnits(equations, {}, seed), np.linspace(0, 2 * np.pi, 40)
    samples = {"x": np.cos(t), "y": np.sin(t), "z": constant + 0 * t, "w": constant + 0 * t}
    samples = {name: system.units[name] * values for name, values in samples.items()}
    cycle = cs.find_cycle(system.model, {"t": t, **samples})
    assert system.peak(cycle, "z") == approx(0.5**0.5, rel=1e-5)
    assert cycle.log_multipliers.real == approx(-2 * np.pi * np.array([1, 1, 2]))


@seeds
@pytest.mark.parametrize("fast", [1, 1e4, 1e9])
def test_the_root_beside_a_zero_guess(seed, fast):
    system = InUnits({"x": "1 + 20*x - x^3", "y": f"{fast}*(x - y)"}, {}, seed)
    nearest = min(np.roots([-1, 0, 20, 1]), key=abs)
    assert system.state(system.rest()) == approx({"x": nearest, "y": nearest})


@seeds
def test_rounding_that_the_equations_hide(seed):
    system = InUnits({"x": "1 - exp(x) + p*y", "y": "x - sin(y)"}, {"p": 0.5}, seed)
    branch = cs.follow(system.rest(), "p", (0, 2))
    assert kinds(branch) == ["BP"] and places(branch, "p") == approx([1])
    state = system.state(cs.switch(branch["BP1"], bounds=(0.9, 1.1)).at(p=1.05)[0])
    assert abs(state["y"]) > 0.01 and math.expm1(math.sin(state["y"])) == approx(1.05 * state["y"])


def test_the_bratu_problem_from_zero():
    cells = ["0", *(f"u{i}" for i in range(39)), "0"]
    rates = {
        u: f"1600*({before} - 2*{u} + {after}) + 3*exp({u})"
        for before, u, after in zip(cells, cells[1:], cells[2:], strict=False)
    }
    theta = 3.0
    for _ in range(200):
        theta = 6**0.5 * math.cosh(theta / 4)
    middle = cs.find_equilibrium(cs.Model(rates)).state["u19"]
    assert middle == approx(2 * math.log(math.cosh(theta / 4)), rel=1e-3)


@pytest.mark.parametrize(
    ("rate", "start", "exact"),
    [
        ("c^8/(1 + c^8) - x", 0.01, 256 / 257),
        ("c^20 - x", 0.01, 2**20),
        ("exp(-1/c) - x", 0.01, math.exp(-0.5)),
        ("c^2 - x", 1e-30, 4),
    ],
)
def test_a_state_that_starts_tiny_does_not_run_away(rate, start, exact):
    branch = cs.follow(cs.find_equilibrium(cs.Model({"x": rate}, {"c": start})), "c", (0, 2), 1)
    assert branch.stop_reasons == ("bound",) and branch[-1].state["x"] == approx(exact)


@pytest.mark.parametrize("rate", ["1 - (p - 0.3)*x", "1 - (p - 0.3)*x^2", "0.3 - p + exp(-x)"])
def test_a_state_that_does_run_away(rate):
    start = cs.find_equilibrium(cs.Model({"x": rate}, {"p": 1}), [1])
    with pytest.warns(cs.ContswarmWarning, match="infinity"):
        branch = cs.follow(start, "p", (0, 1), -1)
    assert branch.stop_reasons == ("unbounded",) and branch[-1].parameters["p"] == approx(0.3)


@pytest.mark.parametrize("weakness", [1e-2, 1e-5, 1e-7])
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_weak_hopf_point(weakness, sign):
    growth = f"(m + {sign * weakness}*(x^2 + y^2))"
    model = cs.Model({"x": f"{growth}*x - y", "y": f"x + {growth}*y"}, {"m": -10 * weakness})
    hopf = cs.follow(cs.find_equilibrium(model), "m", (-10 * weakness, 10 * weakness))["HB1"]
    cycle = cs.switch(hopf).at(m=-4 * sign * weakness)[0]
    assert math.hypot(*cycle.state.values()) == approx(2, rel=1e-4)
    assert cycle.stable is (sign < 0)


@seeds
def test_a_newton_step_that_leaves_only_rounding_in_a_chain(seed):
    rates = {
        f"c{i}": f"{f'0.3*c{i - 1}' if i else 0} - 0.7*c{i} + {f'0.3*c{i + 1}' if i < 11 else 0}"
        for i in range(12)
    }
    rates["c11"] += " + c10*c11"
    system = InUnits(rates, {}, seed)
    assert list(system.state(system.rest(c0=1)).values()) == approx([0] * 12)
