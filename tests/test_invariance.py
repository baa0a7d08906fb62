"""Units, the order of the states and linear changes of coordinates do not matter."""

import numpy as np
import pytest
import sympy
from classics import CASES, MAX_PERIOD, bifurcations, branches, nearest, period

import contswarm as cs

pytestmark = pytest.mark.filterwarnings("error::contswarm.ContswarmWarning")


def disguise(name, rng, mix):
    """The case in terms of u = x / M, with its parameters and time rescaled."""
    case = CASES[name]
    states, n = list(case["equations"]), len(case["equations"])
    matrix = np.diag(10 ** rng.uniform(-6, 6, n))[:, rng.permutation(n)]
    if mix:
        sizes = np.ptp(branches(name)[1][5].states_at(np.linspace(0, 1, 50)), axis=0)
        matrix = sizes[:, None] * (np.eye(n) + rng.uniform(-0.3, 0.3, (n, n))) @ matrix
    units = {key: 10 ** rng.uniform(-6, 6) for key in case["parameters"]}
    clock = 10 ** rng.uniform(-6, 6)
    names = {key: sympy.Symbol(key) for key in [*states, *units]}
    u = sympy.symbols(f"u0:{n}")
    change = dict(zip(map(names.get, states), matrix @ u, strict=True))
    change |= {names[key]: unit * names[key] for key, unit in units.items()}
    rates = [sympy.sympify(text, names).xreplace(change) for text in case["equations"].values()]
    inverse = np.linalg.inv(matrix)
    model = cs.Model(
        dict(zip(map(str, u), clock * inverse @ rates, strict=True)),
        {key: value / units[key] for key, value in case["parameters"].items()},
    )
    return model, inverse @ [case["start"][key] for key in states], units, clock


def assert_same(found, expected, free, unit, clock):
    assert sorted(p.kind for p in bifurcations(found)) == sorted(
        p.kind for p in bifurcations(expected)
    )
    for wanted in bifurcations(expected):
        point = nearest(found.special(wanted.kind), free, wanted.parameters[free] / unit)
        assert point.parameters[free] * unit == pytest.approx(wanted.parameters[free], rel=1e-7)
        if wanted.kind in ("HB", "PD"):
            assert period(point) * clock == pytest.approx(period(wanted), rel=1e-6)


@pytest.mark.parametrize("mix", [False, True])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "name", ["ab", "abc_1", "lor", "rossler_2", "tor_sym", "tor_asym", "plp", "hh", "fhn"]
)
def test_special_points_do_not_depend_on_coordinates(name, seed, mix):
    case, rng = CASES[name], np.random.default_rng([seed, *name.encode()])
    model, start, units, clock = disguise(name, rng, mix)
    free, (rest, cycles) = case["free"], branches(name)
    bounds = np.array(case["bounds"]) / units[free]
    longest = MAX_PERIOD[name] / clock if name in MAX_PERIOD else None
    if rest:
        equilibria = cs.follow(cs.find_equilibrium(model, start), free, bounds)
        assert_same(equilibria, rest, free, units[free], clock)
        hopf = nearest(equilibria.special("HB"), free, case["cycle_from"] / units[free])
        found = cs.switch(hopf, max_period=longest)
    else:
        equilibria, found = None, cs.follow(cs.find_cycle(model, start), free, bounds, 0, longest)
    assert_same(found, cycles, free, units[free], clock)
    for locus in case["loci"]:
        branch = found if locus["of"] == "cycle" else equilibria
        point = nearest(branch.special(locus["kind"]), free, locus["from_value"] / units[free])
        second, wanted = locus["second"], locus["points"][-1]
        span = (point.parameters[second], wanted[second] / units[second])
        end = cs.track(point, second, span).at(**{second: span[1]})[0]
        assert end.parameters[free] * units[free] == pytest.approx(wanted[free], rel=1e-7)
