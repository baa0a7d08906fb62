"""Systems whose bifurcations are known in closed form, seen in skewed coordinates."""

import math

import numpy as np
import pytest
import sympy
from classics import bifurcations
from scipy.special import mathieu_a, mathieu_b

import contswarm as cs

pytestmark = pytest.mark.filterwarnings("error::contswarm.ContswarmWarning")


class Skewed:
    """The model of u, where the given equations are for x = M u."""

    def __init__(self, equations, parameters, seed=0):
        n = len(equations)
        self.matrix = np.eye(n) + np.random.default_rng(seed).uniform(-0.4, 0.4, (n, n))
        names = {name: sympy.Symbol(name) for name in [*equations, *parameters]}
        u = sympy.symbols(f"u0:{n}")
        x = dict(zip(map(names.get, equations), self.matrix @ u, strict=True))
        rates = [sympy.sympify(text, names).xreplace(x) for text in equations.values()]
        skewed = np.linalg.inv(self.matrix) @ rates
        self.model = cs.Model(dict(zip(map(str, u), skewed, strict=True)), parameters)

    def rest(self, *x):
        return cs.find_equilibrium(self.model, np.linalg.solve(self.matrix, x))

    def cycle(self, *x):
        return cs.find_cycle(self.model, np.linalg.solve(self.matrix, x))


def rotation(growth, speed="1", x="x", y="y"):
    return {x: f"({growth})*{x} - ({speed})*{y}", y: f"({speed})*{x} + ({growth})*{y}"}


R2 = "(x**2 + y**2)"


def only(curve, kind, **parameters):
    [point] = curve.special(kind)
    assert {name: point.parameters[name] for name in parameters} == pytest.approx(
        parameters, abs=1e-7
    )
    return point


def kinds(branch):
    return sorted(point.kind for point in bifurcations(branch))


@pytest.mark.parametrize("seed", range(3))
def test_lyapunov_coefficient(seed):
    """Guckenheimer and Holmes's planar formula, with quadratic terms."""
    equations = rotation(f"m - 0.3*{R2}", "2")
    equations["x"] += " + x**2 + 3*x*y"
    equations["y"] += " + 0.5*y**2 - x*y"
    system = Skewed(equations, {"m": -0.1}, seed)
    hopf = only(cs.follow(system.rest(0, 0), "m", (-0.1, 0.1)), "HB", m=0)
    radial = -0.3 + (3 * 2 - (-1) * 1) / (16 * 2)
    length = np.linalg.norm(np.linalg.solve(system.matrix, np.array([1, -1j]) / math.sqrt(2)))
    assert hopf.frequency == pytest.approx(2, rel=1e-9)
    assert hopf.lyapunov_coefficient == pytest.approx(2 * radial / 2 / length**2, rel=1e-8)


def test_a_hopf_curve_whose_frequency_spans_eight_decades():
    system = Skewed(rotation(f"q*(p - log(q)/10) - {R2}", "q"), {"p": -1, "q": 1})
    curve = cs.track(cs.follow(system.rest(0, 0), "p", (-1, 1))["HB1"], "q", (1e-4, 1e4))
    assert curve.stop_reasons == ("bound", "bound") and not kinds(curve)
    for point in curve:
        p, q = point.parameters.values()
        assert (point.frequency / q, p) == pytest.approx((1, math.log(q) / 10), abs=1e-8)


def test_a_neutral_saddle_is_not_a_hopf_point():
    system = Skewed({"x": "(1 + m)*x + y**2", "y": "-y + x**2", "z": "-3*z"}, {"m": -0.5})
    assert not bifurcations(cs.follow(system.rest(0, 0, 0), "m", (-0.5, 0.5)))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("x", [-1.5, 0.1, 1.5])
def test_folds_without_damping(seed, x):
    """A centre's eigenvalues stay on the axis, which is no Hopf point."""
    equations = {"x": "y", "y": "p + x - x**3", "v": "w", "w": "-9*v + x"}
    system = Skewed(equations, {"p": x**3 - x}, seed)
    branch = cs.follow(system.rest(x, 0, x / 9, 0), "p", (-3, 3))
    assert kinds(branch) == ["LP", "LP"]
    folds = sorted(point.parameters["p"] for point in branch.special("LP"))
    assert folds == pytest.approx([-2 / 27**0.5, 2 / 27**0.5], rel=1e-9)


def test_period_doubling_without_damping():
    """The first tongue of Mathieu's equation, forced so that the cycle has a size."""
    model = cs.Model({"x": "v", "v": "-(a - 2*q*cos(2*t))*x + cos(2*t)"}, {"a": 0.5, "q": 0.2})
    t = np.linspace(0, np.pi, 40)
    cycle = cs.find_cycle(model, (t, np.column_stack([-np.cos(2 * t) / 4, np.sin(2 * t) / 2])))
    branch = cs.follow(cycle, "a", (0.5, 2))
    assert kinds(branch) == ["PD", "PD"]
    edges = [point.parameters["a"] for point in branch.special("PD")]
    assert edges == pytest.approx([mathieu_b(1, 0.2), mathieu_a(1, 0.2)], rel=1e-7)


@pytest.mark.parametrize("q", [0, 1e-12, 1e-9, 1e-7])
def test_a_fold_beside_a_bogdanov_takens_point_is_a_fold(q):
    system = Skewed({"x": "y", "y": "p + q*x + x**2 - x*y"}, {"p": -0.5, "q": q})
    assert kinds(cs.follow(system.rest(-0.7, 0), "p", (-0.5, 1))) == ["LP"]


def test_cusp():
    system = Skewed({"x": "p - 1 + (q - 2)*x - x**3", "y": "-y + x**2"}, {"p": 0, "q": 3})
    branch = cs.follow(system.rest(-1.3, 1), "p", (0, 2))
    assert [p.parameters["p"] for p in branch.special("LP")] == pytest.approx(
        [1 + 2 / 27**0.5, 1 - 2 / 27**0.5], rel=1e-10
    )
    curve = cs.track(branch["LP1"], "q", (1, 4))
    only(curve, "CP", p=1, q=2)
    assert kinds(curve) == ["CP"] and len(curve.at(q=2.000001)) == 2


def test_two_folds_very_close_together():
    system = Skewed({"x": "p + 1e-4*x - x**3", "y": "-y + x"}, {"p": -8})
    folds = cs.follow(system.rest(-2, -2), "p", (-8, 8)).special("LP")
    size = 2 * (1e-4 / 3) ** 1.5
    assert [fold.parameters["p"] for fold in folds] == pytest.approx([size, -size], rel=1e-5)


def test_bogdanov_takens():
    equations = {"x": "y", "y": "p + q*x + x**2 - x*y", "z": "-2*z + x*y"}
    system = Skewed(equations, {"p": -0.5, "q": -1})
    branch = cs.follow(system.rest(-0.4, 0, 0), "p", (-0.5, 1))
    folds = cs.track(only(branch, "LP", p=0.25), "q", (-1, 1))
    only(folds, "BT", p=0, q=0)
    hopfs = cs.track(only(branch, "HB", p=0), "q", (-2, 1))
    assert only(hopfs, "BT", p=0, q=0) is hopfs[-1] and "curve_ends" in hopfs.stop_reasons
    assert kinds(folds) == kinds(hopfs) == ["BT"]
    assert hopfs.at(q=-0.25)[0].frequency == pytest.approx(0.5, rel=1e-8)


@pytest.mark.parametrize("more", [{}, {"z": "-z + x*y"}])
def test_generalised_hopf_and_its_fold_of_cycles(more):
    equations = rotation(f"p + q*{R2} - {R2}**2", f"1 + 0.3*{R2}") | more
    branch = cs.follow(
        Skewed(equations, {"p": -1, "q": 1}).rest(*[0] * len(equations)), "p", (-1, 1)
    )
    hopfs = cs.track(branch["HB1"], "q", (-1, 2))
    only(hopfs, "GH", p=0, q=0)
    folds = cs.track(only(cs.switch(branch["HB1"]), "LP", p=-0.25), "q", (-1, 2))
    assert folds.at(q=2)[0].parameters["p"] == pytest.approx(-1, rel=1e-9)
    assert "hopf" in folds.stop_reasons and not kinds(folds) and kinds(hopfs) == ["GH"]
    assert folds[0].parameters == pytest.approx({"p": 0, "q": 0}, abs=1e-7)


def test_zero_hopf():
    equations = rotation(f"q + z - {R2}", "1.5") | {"z": f"p - z**2 - {R2}"}
    branch = cs.follow(Skewed(equations, {"p": 1, "q": -0.5}).rest(0, 0, 1), "p", (-1, 1))
    folds = cs.track(only(branch, "LP", p=0), "q", (-1, 1))
    hopfs = cs.track(only(branch, "HB", p=0.25), "q", (-0.5, 0.4))
    only(folds, "ZH", p=0, q=0)
    only(hopfs, "ZH", p=0, q=0)
    # The Lyapunov coefficient, -1 - 1/(2 z), has a pole there and a zero only at q = 1/2.
    assert kinds(folds) == kinds(hopfs) == ["ZH"]


def test_double_hopf():
    equations = rotation(f"p - q/2 - {R2}") | rotation("q - 1 - v**2 - w**2", "1.7", "v", "w")
    branch = cs.follow(Skewed(equations, {"p": -1, "q": 0}).rest(0, 0, 0, 0), "p", (-1, 1))
    curve = cs.track(branch["HB1"], "q", (0, 2))
    assert only(curve, "HH", p=0.5, q=1).frequency == pytest.approx(1) and kinds(curve) == ["HH"]


@pytest.mark.parametrize(("rate", "other"), [("p*x - x**2", [0.5]), ("p*x - x**3", [-1, 1])])
def test_switching_at_a_branch_point(rate, other):
    system = Skewed({"x": rate, "y": "-y + x**2 + p"}, {"p": -1})
    branch = cs.follow(system.rest(0, -1), "p", (-1, 1))
    crossing = cs.switch(only(branch, "BP", p=0))
    found = [(system.matrix @ list(p.state.values()))[0] for p in crossing.at(p=0.5)]
    assert sorted(found) == pytest.approx(np.array(other) * (0.5**0.5 if len(other) > 1 else 1))
    back = cs.follow(crossing.at(p=0.5)[0], "p", (-1, 1))
    assert kinds(back) == ["BP"] == kinds(branch)
    only(back, "BP", p=0)


@pytest.mark.parametrize("more", [{}, {"z": "-z + x"}])
def test_cusp_of_cycles(more):
    growth = f"p + q*({R2} - 2) - ({R2} - 2)**3"
    system = Skewed(rotation(growth) | more, {"p": 1, "q": 0.75})
    branch = cs.follow(system.cycle(1.8, 0, *[0] * len(more)), "p", (-1, 1))
    assert [p.parameters["p"] for p in branch.special("LP")] == pytest.approx([-0.25, 0.25])
    curve = cs.track(branch["LP1"], "q", (-1, 1))
    only(curve, "CP", p=0, q=0)
    assert kinds(curve) == ["CP"]


def test_resonances_on_a_torus_curve():
    """Across the unit circle, (v, w) has the exponents p +- i q, so its angle is 2 pi q."""
    equations = rotation(f"1 - {R2}") | rotation("p - q/10 - v**2 - w**2", "q", "v", "w")
    branch = cs.follow(Skewed(equations, {"p": -0.1, "q": 0.3}).cycle(1, 0, 0.1, 0), "p", (-0.1, 1))
    torus = only(branch, "TR", p=0.03)
    assert torus.frequency == pytest.approx(0.3)
    curve = cs.track(torus, "q", (0.2, 0.4))
    only(curve, "R3", q=1 / 3, p=1 / 30)
    only(curve, "R4", q=1 / 4, p=1 / 40)


def twisted(first, second):
    """Equations for (v, w) as seen from a frame that makes half a turn as (x, y) makes one."""
    (a, b), (c, d) = first, second
    mean, spin, stretch, shear = (
        f"({a}+{d})/2",
        f"({c}-({b}))/2 + 1/2",
        f"({a}-({d}))/2",
        f"({b}+{c})/2",
    )
    along, across = f"({stretch}*x - {shear}*y)", f"({stretch}*y + {shear}*x)"
    return {
        "v": f"({mean} + {along})*v + ({across} - ({spin}))*w",
        "w": f"({across} + {spin})*v + ({mean} - {along})*w",
    }


def test_one_to_two_resonance():
    """The multipliers are -exp(2 pi s), where s**2 - p s - q = 0."""
    equations = rotation(f"1 - {R2}") | twisted(("0", "1"), ("q", "p"))
    cycle = Skewed(equations, {"p": -0.2, "q": -0.02}).cycle(1, 0, 0.1, 0)
    torus = cs.track(only(cs.follow(cycle, "p", (-0.2, 0.1)), "TR", p=0), "q", (-0.025, 0.1))
    assert only(torus, "R2", p=0, q=0) is torus[-1]
    doubling = cs.track(only(cs.follow(cycle, "q", (-0.02, 0.1)), "PD", q=0), "p", (-0.2, 0.2))
    only(doubling, "R2", p=0, q=0)
    assert kinds(torus) == kinds(doubling) == ["R2"]


@pytest.mark.parametrize("step", [0.5, 0.31, 0.2, 0.13, 0.07])
def test_a_linear_mode_has_no_cubic_coefficient_to_change_its_sign(step):
    """That coefficient is all rounding, and so are the terms that it sums."""
    equations = rotation(f"1 - {R2}") | twisted(("0", "1"), ("q", "p"))
    cycle = Skewed(equations, {"p": -0.2, "q": -0.02}).cycle(1, 0, 0.1, 0)
    torus, doubling = cs.follow(cycle, "p", (-0.2, 0.1)), cs.follow(cycle, "q", (-0.02, 0.1))
    assert kinds(cs.track(torus["TR1"], "q", (-0.025, -0.001), max_step=step)) == []
    assert kinds(cs.track(doubling["PD1"], "p", (-0.2, -0.01), max_step=step)) == []


def test_one_to_one_resonance():
    equations = rotation(f"1 - {R2}") | {"v": "w", "w": "p + q*v + v**2 - v*w"}
    system, t = Skewed(equations, {"p": -0.01, "q": -0.04}), np.linspace(0, 2 * np.pi, 30)
    samples = np.linalg.solve(system.matrix, [np.cos(t), np.sin(t), 0 * t - 0.08, 0 * t])
    cycle = cs.find_cycle(system.model, (t, samples.T))
    branch = cs.follow(cycle, "p", (-0.01, 0.01))
    torus = cs.track(only(branch, "TR", p=0), "q", (-0.05, 0.1))
    folds = cs.track(only(branch, "LP", p=0.0004), "q", (-0.05, 0.1))
    only(torus, "R1", p=0, q=0)
    only(folds, "R1", p=0, q=0)
    assert kinds(torus) == kinds(folds) == ["R1"]


def ring(count, shear):
    equations = {}
    for i in range(count):
        x, y = f"x{i}", f"y{i}"
        cell = rotation(f"m - {x}**2 - {y}**2", f"1 - {shear}*({x}**2 + {y}**2)", x, y)
        dx, dy = (f"({s}{(i + 1) % count} + {s}{(i - 1) % count} - 2*{s}{i})" for s in "xy")
        equations |= {x: f"{cell[x]} + k*({dx} + {dy})", y: f"{cell[y]} + k*({dy} - {dx})"}
    return equations


@pytest.mark.parametrize("count", [3, 5])
def test_two_multipliers_cross_at_once_in_a_ring(count):
    """The Benjamin-Feir instability: a mode is neutral at k * (2 - 2 cos q) = shear - 1."""
    model = cs.Model(ring(count, 3), {"m": 1, "k": 2})
    cycle = cs.find_cycle(model, {f"x{i}": 1 + i / 100 for i in range(count)})
    points = bifurcations(cs.follow(cycle, "k", (0.2, 2)))
    expected = [2 / (2 - 2 * math.cos(2 * math.pi * j / count)) for j in range(1, count // 2 + 1)]
    assert [point.parameters["k"] for point in points] == pytest.approx(expected, rel=1e-8)
    assert all(point.kind == "BP" and point.multiplicity == 2 for point in points)


def test_two_hopf_pairs_cross_at_once_in_a_ring():
    model = cs.Model(ring(3, 0.2), {"m": -1, "k": 0.1})
    first, second = cs.follow(cs.find_equilibrium(model), "m", (-1, 1)).special("HB")
    assert (first.multiplicity, second.multiplicity) == (1, 2)
    assert (second.parameters["m"], second.frequency) == pytest.approx((0.3, 1.3))
    [wave] = cs.switch(second).at(m=0.8)
    assert wave.period == pytest.approx(2 * math.pi / (1.3 - 0.2 * 0.5), rel=1e-8)
