"""No change of stability goes without its label, however narrow or sudden it is."""

import contextlib
import itertools
import math
import warnings

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import mathieu_a, mathieu_b
from test_normal_forms import R2, Skewed, rotation
from textbook import Textbook, kinds, special

import contswarm as cs
from contswarm.continuation.brackets import _root_of_growing_line
from contswarm.continuation.location import locate
from contswarm.continuation.protocol import system_at
from contswarm.continuation.segment import Segment

pytestmark = pytest.mark.filterwarnings("error::contswarm.ContswarmWarning")


def places(branch, name):
    return sorted(point.parameters[name] for point in special(branch))


def changes_only_at_labels(branch):
    verdicts = [None if point.kind else point.stable for point in branch]
    return not any({a, b} == {True, False} for a, b in itertools.pairwise(verdicts))


def mathieu_excess(w, depth, damping):
    """Positive where x'' + damping x' + (1 - depth cos 2wt) x = 0 has a multiplier below -1."""

    def rates(t, y):
        return [*y[2:], *(-damping * y[2:] - (1 - depth * math.cos(2 * w * t)) * y[:2])]

    end = solve_ivp(rates, (0, math.pi / w), [1, 0, 0, 1], "DOP853", rtol=1e-12, atol=1e-14).y
    return -np.linalg.det(end[:, -1].reshape(2, 2) + np.eye(2))


MATHIEU = cs.Model(
    {"x": "v", "v": "-c*v - (1 - depth*cos(2*w*t))*x - x^3"}, {"c": 0.1, "depth": 0.1, "w": 0.8}
)


@pytest.mark.parametrize("seed", range(24))
def test_a_resonance_tongue_of_any_width(seed):
    rng = np.random.default_rng(seed)
    width = 1e-3 * 300 ** (seed / 23)
    damping = min(0.1, width * 10 ** rng.uniform(-1, 1.3))
    depth = 2 * math.hypot(width, damping)
    start = rng.choice([rng.uniform(0.6, 0.8), rng.uniform(1.2, 3)])
    values = {"c": damping, "depth": depth, "w": start}
    branch = cs.follow(cs.find_cycle(MATHIEU, [0, 0], values), "w", (0.6, rng.uniform(3, 30)))
    grid = np.linspace(1 - depth / 8, 1 + width / 4, 12)
    centre = max(grid, key=lambda w: mathieu_excess(w, depth, damping))
    edges = [brentq(mathieu_excess, centre, end, (depth, damping), 1e-12) for end in (0.7, 1.3)]
    assert kinds(branch) == ["PD", "PD"] and places(branch, "w") == approx(edges, abs=1e-7)
    assert all(p.stable != (edges[0] < p.parameters["w"] < edges[1]) for p in branch if not p.kind)


@pytest.mark.parametrize(("damping", "start"), [(0.0315, 2.338), (0.037, 2.415)])
def test_a_tongue_that_the_angle_nears_ever_faster(damping, start):
    values = {"c": damping, "depth": 2.1 * damping, "w": start}
    assert kinds(cs.follow(cs.find_cycle(MATHIEU, [0, 0], values), "w", (0.6, 20))) == ["PD", "PD"]


@pytest.mark.parametrize("q", [0.3, 1.0, 2.0])
def test_every_tongue_while_the_angle_makes_several_turns(q):
    model = cs.Model({"x": "v", "v": "-(a - 2*q*cos(2*t))*x"}, {"a": 12.5, "q": q})
    branch = cs.follow(cs.find_cycle(model), "a", (0.1, 12.5))
    edges = sorted(f(n, q) for n in (1, 2, 3) for f in (mathieu_a, mathieu_b))
    assert places(branch, "a") == approx([edge for edge in edges if edge > 0.1], rel=1e-7)
    assert changes_only_at_labels(branch)


@pytest.mark.parametrize("seed", range(6))
def test_a_resonance_between_two_modes(seed):
    """The exponents are -d + i +- sqrt(g**2 - p**2): a window of flutter, with no other trace."""
    rng = np.random.default_rng(seed)
    edge, damping = 10 ** rng.uniform(-3, -1, 2)
    g = math.hypot(edge, damping)
    equations = rotation(-damping, "2 + p", "a", "b") | rotation(-damping, "2 - p", "c", "d")
    for one, other in ("ac", "bd", "ca", "db"):
        equations[one] += f" + {g}*{other}"
    system = Skewed(equations, {"p": -rng.uniform(0.3, 1)}, seed)
    branch = cs.follow(system.rest(0, 0, 0, 0), "p", (-1, 1))
    assert kinds(branch) == ["HB", "HB"] and places(branch, "p") == approx([-edge, edge])


@pytest.mark.parametrize("seed", range(6))
def test_a_pair_that_turns_real_just_long_enough_to_cross(seed):
    rng = np.random.default_rng(seed)
    edge, damping = 10 ** rng.uniform(-3, -1, 2)
    equations = {"x": "v", "v": f"({edge**2} - (p - 0.3)**2)*x - {damping}*v - x**3"}
    branch = cs.follow(Skewed(equations, {"p": -2}, seed).rest(0, 0), "p", (-2, 3))
    assert kinds(branch) == ["BP", "BP"] and places(branch, "p") == approx([0.3 - edge, 0.3 + edge])


def test_a_collision_without_damping_is_labelled():
    equations = rotation("0", "2 + p", "a", "b") | rotation("0", "2 - p", "c", "d")
    for one, other in ("ac", "bd", "ca", "db"):
        equations[one] += f" + 0.05*{other}"
    branch = cs.follow(Skewed(equations, {"p": -1}).rest(0, 0, 0, 0), "p", (-1, 1))
    assert kinds(branch) == ["HB", "HB"] and places(branch, "p") == approx([-0.05, 0.05])
    assert branch["HB1"].frequency == approx(2) and changes_only_at_labels(branch)


def test_a_collision_of_multipliers_without_damping_is_labelled():
    equations = rotation("0", "0.2 + p", "a", "b") | rotation("0", "0.2 - p", "c", "d")
    for one, other in ("ac", "bd", "ca", "db"):
        equations[one] += f" + 0.01*{other}"
    equations["a"] += " + cos(t)"
    t = np.linspace(0, 2 * np.pi, 30)
    guess = {"t": t, "a": np.sin(t), "b": 0 * t, "c": 0 * t, "d": 0 * t}
    branch = cs.follow(cs.find_cycle(cs.Model(equations, {"p": -0.1}), guess), "p", (-0.1, 0.1))
    assert kinds(branch) == ["TR", "TR"] and places(branch, "p") == approx([-0.01, 0.01])


def test_a_change_at_a_kink_is_noted_and_has_no_verdict():
    model = cs.Model({"x": "p - x", "y": "sign(x - 0.3)*y - w", "w": "y"}, {"p": 0})
    with pytest.warns(cs.ContswarmWarning, match="changes abruptly"):
        branch = cs.follow(cs.find_equilibrium(model), "p", (0, 1))
    assert (branch[0].stable, branch[-1].stable) == (True, False) and len(branch.notes) == 1
    assert changes_only_at_labels(branch) and not special(branch)
    assert [p.parameters["p"] for p in branch if p.stable is None] == approx([0.3], abs=1e-6)


def test_a_start_that_is_exactly_a_bifurcation_carries_the_label():
    model = cs.Model(rotation(f"p - {R2}"), {"p": 0})
    assert changes_only_at_labels(cs.follow(cs.find_equilibrium(model), "p", (-1, 1)))


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_bifurcation_on_a_bound_or_a_mark_raises_no_alarm(sign):
    start = cs.find_equilibrium(cs.Model(rotation(f"p - {R2}"), {"p": sign}))
    assert cs.follow(start, "p", (0, sign)).stop_reasons == ("bound", "bound")
    assert sorted(kinds(cs.follow(start, "p", (-1, 1), marks={"p": 0}))) == ["HB", "UZ"]


def test_slow_modes_are_judged_beside_a_very_fast_one():
    equations = rotation("p", "1e-3") | {"z": "1e10*(x - z)"}
    branch = cs.follow(cs.find_equilibrium(cs.Model(equations, {"p": -1e-4})), "p", (-1e-4, 1e-4))
    assert kinds(branch) == ["HB"] and branch["HB1"].frequency == approx(1e-3)
    assert all(p.stable == (p.parameters["p"] < 0) for p in branch if p.kind != "HB")


def test_the_folds_of_a_burster_are_labelled_with_or_without_multipliers():
    """The values are AUTO-07p's, with NTST=200."""
    rates = {"r": "2/pi + 2*r*v", "v": "v^2 + eta + 15*sqrt(2)*r - a - (pi*r)^2", "a": "r - a/10"}
    rest = cs.follow(
        cs.find_equilibrium(cs.Model(rates, {"eta": 3}), [1, -1, 10]), "eta", (-20, 20)
    )
    hopf = min(rest.special("HB"), key=lambda point: point.parameters["eta"])
    for stability in (True, False):
        with pytest.warns(match="From eta=") if stability else contextlib.nullcontext():
            cycles = cs.switch(hopf, stop_at="LP8", stability=stability)
        folds = [point.parameters["eta"] for point in cycles.special("LP")]
        assert [folds[i] for i in (0, 5, 7)] == approx([-3.94080, -0.726102, -0.704347], abs=1e-5)
        assert cycles[-1].label == "LP8"


@pytest.mark.parametrize("max_step", [0.25, 0.5, 1.0, 2.0])
def test_both_cusps_of_a_mirrored_pair(max_step):
    equations = {
        "X": "-Y^2 - Z^2 - X/4 + F/4 - 0.987*U^2",
        "Y": "X*Y - Z*X - Y + 0.25",
        "Z": "X*Y + X*Z - Z",
        "U": "-1.04*U + 0.987*U*X + T",
    }
    start = cs.find_equilibrium(cs.Model(equations, {"F": 3, "T": 0.049}), [3, -0.04, 0.06, -0.02])
    fold = cs.switch(cs.follow(start, "F", (1, 6))["HB2"], stop_at="LP")["LP1"]
    first, second = cs.track(fold, "T", (-0.1, 0.1), max_step=max_step).special("CP")
    assert first.parameters == approx({"F": second.parameters["F"], "T": -second.parameters["T"]})


def test_a_point_of_a_curve_is_the_same_bifurcation_on_any_branch():
    system = Skewed({"x": "p + q*x - x**3", "y": "x - y"}, {"p": 0, "q": 1})
    curve = cs.track(cs.follow(system.rest(1, 1), "p", (-1, 1))["LP1"], "q", (0.5, 3))
    start = curve.at(q=3)[0]
    for direction in (-1, 1):
        branch = cs.follow(start, "p", (-3, 3), direction, stop_at="LP")
        assert (
            branch[0].kind == "LP" and abs(branch[-1].parameters["p"] - start.parameters["p"]) > 0.9
        )


def test_trusted_multipliers_are_right_where_the_orbit_amplifies_errors():
    """On this curve of folds they are 1 and, by Liouville's formula, exp(-period / 10)."""
    model = cs.Model({"q": "v", "v": "f*cos(w*t) - v/10 - q + q^3"}, {"f": 0.05, "w": 0.7})
    fold = cs.follow(cs.find_cycle(model, [0.1, 0]), "w", (0.1, 2))["LP1"]
    with warnings.catch_warnings():
        # The two halves of the orbit come to be nearly independent. So rounding decides whether a
        # run meets a point that it cannot trust, and how far it gets.
        warnings.filterwarnings("ignore", ".*(trusted|step_collapsed)")
        steps, limits = (0.5, 0.47, 0.44, 0.41), {"w": (0.15, 2)}
        curves = [cs.track(fold, "f", (0, 0.1), limits=limits, max_step=size) for size in steps]
    curve = max(curves, key=lambda curve: curve[0].period)
    trusted = [point for point in curve if point.multipliers_trusted]
    assert curve[0].period > 40 > max(point.period for point in trusted) > 20
    for point in trusted:
        assert point.multipliers == approx([1, math.exp(-point.period / 10)], rel=3e-4)
        assert point.stable is True


def test_a_cycle_is_judged_right_up_to_its_hopf_point():
    growth = f"(1 - p**2) + 1e-3*{R2} - {R2}**2"
    system = Skewed(rotation(growth, f"1 + 30*{R2}") | {"z": "x - 50*z"}, {"p": 0})
    branch = cs.follow(system.cycle(1, 0, 0), "p", (-2, 2), 1)
    assert branch.stop_reasons == ("hopf",) and kinds(branch) == ["LP"]
    beyond = list(branch)[list(branch).index(branch["LP1"]) + 1 :]
    assert not any(point.stable for point in beyond)


def test_a_torus_curve_ends_at_a_hopf_pitchfork_point():
    """The torus curve of r' = r (p + r**2 + z**2), z' = z (q - 3 r**2 - 2 z**2) ends at zero."""
    equations = rotation(f"p + {R2} + z**2") | {"z": f"z*(q - 3*{R2} - 2*z**2)"}
    circuit = Textbook(equations, {"p": -0.05, "q": 0.09})
    cycles = cs.switch(circuit.follow([0, 0, 0.2], "p", (-0.05, -0.03))["HB1"], stop_at="TR")
    circuit.check(cycles["TR1"])
    end = cs.track(cycles["TR1"], "q", (-1, 1), -1)[-1]
    assert end.kind == "ZH" and end.parameters == approx({"p": 0, "q": 0}, abs=1e-7)


def test_a_jump_in_a_planar_model_leaves_the_multiplier_untrusted():
    """Liouville's formula knows nothing of the jump. A kink does it no harm."""
    jump = cs.find_cycle(cs.Model({"x": "y + sign(x)/2", "y": "-x - y/2"}), [3, 0])
    assert not jump.multipliers_trusted and jump.stable is None
    kink = cs.find_cycle(cs.Model({"x": "y", "y": "(1 - abs(x))*y - x"}), [3, 0])
    assert kink.multipliers_trusted and kink.stable


def test_a_family_at_one_parameter_value_is_neutral_throughout():
    model = cs.Model({"x": "v", "v": "c*v - sin(x)"}, {"c": -0.1})
    hopf = cs.follow(cs.find_equilibrium(model), "c", (-0.1, 0.1))["HB1"]
    family = cs.switch(hopf, max_period=15)
    assert all(cycle.stable for cycle in [*family, *family.at(period=10)])


def test_a_resonance_between_two_modes_of_a_forced_system():
    coupling = "0.02*cos(w*t)"
    equations = {"x": "u", "u": f"-u/500 - x - {coupling}*y", "y": "v"}
    system = Textbook(equations | {"v": f"-v/300 - 3*y - {coupling}*x"}, {"w": 2.2})
    branch = cs.follow(cs.find_cycle(system.model), "w", (2.2, 3.3))
    assert kinds(branch) == ["TR", "TR"]
    assert np.mean(places(branch, "w")) == approx(1 + 3**0.5, abs=1e-3)
    for point in special(branch):
        system.check(point)


def test_the_end_of_a_hopf_curve_does_not_start_a_branch_as_a_hopf_point(tmp_path):
    model = cs.Model({"x": "y", "y": "p + q*x + x**2 - x*y"}, {"p": -0.5, "q": -1})
    hopf = cs.follow(cs.find_equilibrium(model, [-0.4, 0]), "p", (-0.5, 1))["HB1"]
    branch = cs.follow(cs.track(hopf, "q", (-2, 1))["BT1"], "p", (-0.5, 1))
    cs.save(branch, tmp_path / "branch.h5")
    assert kinds(cs.load(tmp_path / "branch.h5")) == ["LP"]


@pytest.mark.parametrize("spare", [-5.0, -0.01, 1.01, 2.0, 40.0])
@pytest.mark.parametrize("root", [1e-9, 0.03, 0.5, 0.999])
@pytest.mark.parametrize("growth", [-12.0, 0.0, 7.0])
def test_the_root_of_a_line_times_an_exponential_is_fitted_exactly(spare, root, growth):
    start, end, third = (3 + growth * s + math.log(abs(s - root)) for s in (0, 1, spare))
    assert _root_of_growing_line(start, end, spare, third) == pytest.approx(root, rel=1e-3)


@pytest.mark.parametrize("beyond", [-1e-13, 1e-13])
def test_a_doubling_is_not_taken_for_the_fold_at_which_a_step_ends(beyond):
    """The multiplier p passes -1 on its way to +1, where rounding gives it either sign."""
    model = cs.Map({"x": "p*x"}, {"p": -16})
    branch = cs.follow(cs.find_fixed_point(model), "p", (-16, -15), 1)
    system = system_at(branch._recipe, branch[0])
    ends = [np.array([0.0, p]) / system.units() for p in (-16, 1 + beyond)]
    left, right = (system.node(z, np.array([0.0, 1.0])) for z in ends)
    left.branches = False
    hits = locate(Segment(left, right), lambda node: None)
    assert system.point(hits[0].node).parameters["p"] == approx(-1, abs=1e-8)
