"""Posing a boundary-value problem and solving it once, against closed forms."""

import math
import pickle

import numpy as np
import pytest
from boundary_value_cases import BRATU, second_order, with_everything
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import erf, mathieu_a

import contswarm as cs
from contswarm.solutions.boundary_value.easing import SlowedEquations
from contswarm.solutions.boundary_value.equations import BoundaryEquations
from contswarm.solutions.boundary_value.guesses import read_guess
from contswarm.solutions.boundary_value.newton import newton

pytestmark = pytest.mark.filterwarnings("error")
UPPER_SLOPE = 10.846899019389


def bratu(t, lam=3.0):
    s = brentq(lambda s: 8 * (s / math.cosh(s)) ** 2 - lam, 0, 1.2, xtol=1e-15)
    return 2 * np.log(math.cosh(s) / np.cosh(s * (2 * t - 1)))


def true_error(solution, exact):
    times = np.linspace(solution.mesh[:-1], solution.mesh[1:], 20).ravel()
    return np.abs(solution.states_at(times)[:, 0] - exact(times)).max() / np.ptp(exact(times))


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_the_orders_of_convergence_inside_intervals_and_at_their_ends(degree):
    settings = cs.find_solution(BRATU, degree=degree, tolerance=0.1)._settings
    errors = []
    for count in (6, 12):
        guess = read_guess(BRATU, None, {"lam": 3}).on(np.linspace(0, 1, count + 1), settings)
        equations, z, _ = newton(*BoundaryEquations.posed(guess))
        misses = np.abs(equations.orbit(z)[..., 0] * equations.scale[0] - bratu(equations.phases))
        errors.append([misses.max(), misses[:, 0].max()])
    orders = np.log2(np.divide(*errors))
    assert orders == pytest.approx([degree + 1, 2 * degree], abs=0.4)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-10])
def test_the_error_estimate_is_near_the_true_error(tolerance):
    solution = cs.find_solution(BRATU, None, {"lam": 3}, tolerance=tolerance, degree=4)
    assert solution.error / 5 < true_error(solution, bratu) < 1.5 * solution.error < 1.5 * tolerance


LAYERS = {
    "at the start": ("-v/e", ["u(0)", "u(1) - 1"], lambda t, e: -np.expm1(-t / e)),
    "at the end": ("(v - 1)/e", ["u(0)", "u(1)"], lambda t, e: t - np.exp((t - 1) / e)),
    "at both, between modes that grow and decay": (
        "(u - cos(3*t))/e^2 - 9*cos(3*t)",
        ["u(0)", "u(1) - cos(3) - 1"],
        lambda t, e: np.cos(3 * t) - np.exp(-t / e) + np.exp((t - 1) / e),
    ),
    "inside": (
        "-2*(t - 0.4)*v/e",
        ["u(0) + 1", "u(1) - 1"],
        lambda t, e: erf((t - 0.4) / math.sqrt(e)),
    ),
}


@pytest.mark.parametrize("eps", [1e-3, 1e-6])
@pytest.mark.parametrize("where", LAYERS)
def test_thin_layers_from_no_guess(where, eps):
    rate, boundary, exact = LAYERS[where]
    solution = cs.find_solution(second_order(rate, {"e": eps}, boundary))
    assert true_error(solution, lambda t: exact(t, eps)) < 1.5 * solution.error < 1.5e-6
    assert where == "inside" or solution.intervals < 120


def test_a_nearly_resonant_problem_owns_up_to_its_amplified_error():
    k = math.pi * (1 + 1e-6)
    problem = second_order("-k^2*u", {"k": k}, ["u(0)", "u(1) - 1"])
    solution = cs.find_solution(problem, degree=3, tolerance=1e-4)
    error = true_error(solution, lambda t: np.sin(k * t) / math.sin(k))
    assert 5 * solution._local_error < error < 1.5 * solution.error < 1.5e-4


@pytest.mark.parametrize("tolerance", [1e-6, 1e-7])
@pytest.mark.parametrize("mu", [10, 20, 30])
def test_troeschs_tiny_first_slope_meets_the_tolerance(mu, tolerance):
    problem = second_order("mu*sinh(mu*u)", {"mu": mu}, ["u(0)", "u(1) - 1"])
    slope = cs.find_solution(problem, tolerance=tolerance)["v(0)"]
    # By its first integral, with u = exp(s). The length changes by 1/mu for an e-fold of the slope.
    length = quad(
        lambda s: math.exp(s) / math.hypot(slope, 2 * math.sinh(mu * math.exp(s) / 2)),
        *(-80, 0),
        epsabs=1e-13,
        epsrel=1e-13,
        limit=200,
    )
    assert length[0] == pytest.approx(1, abs=tolerance / mu)


@pytest.mark.parametrize("guess", [{"u": "2.5*t - 1"}, None])
def test_a_shock_from_a_straight_line(guess):
    problem = second_order("(u - u*v)/e", {"e": 1e-4}, ["u(0) + 1", "u(1) - 1.5"])
    solution = cs.find_solution(problem, guess)
    # It joins two lines of slope 1, where they are opposite.
    assert solution.states_at([0.24, 0.26])[:, 0] == pytest.approx([-0.76, 0.76], abs=1e-6)


def test_the_jacobian_of_slowed_equations():
    equations, z = SlowedEquations.posed(with_everything()[0])
    equations = equations.at_pace(np.array([0.7, 0.2, 1.0]))
    change = 1e-6 * np.random.default_rng(0).standard_normal(len(z))
    change[equations.size] = 0.0  # the length is fixed
    load = (equations.residual(z + change) - equations.residual(z - change)) / 2
    assert equations.linearize(z, None).solve(load) == pytest.approx(change, abs=1e-12)


def test_a_zero_solution_with_a_clock_and_an_unknown_is_exactly_zero():
    problem = second_order(
        "-lam*exp(u*t^3)", {"lam": 0, "m": 0}, integrals=["u*t - m"], unknowns="m"
    )
    solution = cs.find_solution(problem)
    assert not solution.sample()["u"].any() and solution["m"] == 0


def test_a_rate_that_is_singular_at_an_end():
    problem = second_order("-2*v/t - u^5", {}, ["v(0)", "u(1) - sqrt(3)/2"])
    assert true_error(cs.find_solution(problem, {"u": 1}), lambda t: (1 + t**2 / 3) ** -0.5) < 1e-9


def test_an_eigenvalue_as_an_unknown_with_periodic_rates():
    problem = second_order(
        "(2*q*cos(2*t) - a)*u",
        {"a": 0, "q": 5},
        ["v(0)", "v(pi)"],
        integrals=["u^2 - 1/2"],
        unknowns=["a"],
        interval=(0, "pi"),
    )
    solution = cs.find_solution(problem, {"u": "cos(4*t)", "a": 15})
    assert solution["a"] == solution.parameters["a"] == pytest.approx(mathieu_a(4, 5), rel=1e-10)
    path = solution.sample(401)
    assert np.trapezoid(path["u"] ** 2, path.t) == pytest.approx(math.pi / 2)
    assert solution["u(pi)"] == solution["u(3.14159)"] == path["u"][-1]


def test_an_integrand_that_varies_faster_than_the_states():
    problem = second_order(
        "0", {"m": 0}, ["u(0)", "u(1) - 1"], integrals=["sin(300*u) - m"], unknowns=["m"]
    )
    assert cs.find_solution(problem)["m"] == pytest.approx((1 - math.cos(300)) / 300, abs=1e-8)


def test_an_epidemic_that_newtons_method_alone_does_not_find():
    infections = "1575*(1 + cos(2*pi*t))*S*I"
    rates = {"S": f"0.02 - {infections}", "E": f"{infections} - E/0.0279", "I": "E/0.0279 - I/0.01"}
    model = cs.Model(rates)
    problem = cs.BoundaryValueProblem(model, [f"{x}(0) - {x}(1)" for x in rates])
    start = cs.find_solution(problem, [0.01] * 3).states_at(0)
    lap = cs.simulate(model, 1, start, tolerance=1e-11)
    assert [lap[x][-1] for x in rates] == pytest.approx(start, rel=1e-6)


@pytest.mark.parametrize(("size", "length"), [(1e-12, 1), (1e12, 1), (1, 1e-9), (1e6, 1e9)])
def test_units_do_not_matter(size, length):
    problem = second_order(
        "-lam*k*exp(u/k)/L^2",
        {"lam": 0, "k": size, "L": length},
        ["u(0)", f"u({length})"],
        interval=(0, length),
    )
    solution = cs.find_solution(problem, None, {"lam": 3})
    assert true_error(solution, lambda t: size * bratu(t / length)) < 1e-8
    fold = cs.follow(cs.find_solution(problem), "lam", (0, 4), stop_at="LP")["LP1"]
    assert (fold["lam"], fold["v(0)"] * length / size) == pytest.approx((3.513830719, 4), rel=1e-9)
    assert fold._scale / fold._sizes() == pytest.approx(1, abs=0.9)


@pytest.mark.parametrize(
    "guess",
    [
        {"u": "4*lam*sin(pi*t)"},
        {"u": lambda t: 4 * math.sin(math.pi * t)},
        {"u": [0, 3, 4, 3, 0]},
        {"t": [0, 0.2, 0.5, 1], "u": np.array([0, 2, 4, 0])},
        ["16*t*(1 - t)", "16 - 32*t"],
        cs.simulate(BRATU.model, 1, [0, 11]),
    ],
)
def test_each_form_of_guess_picks_the_upper_solution(guess):
    solution = cs.find_solution(BRATU, guess)
    assert solution["v(0)"] == pytest.approx(UPPER_SLOPE, rel=1e-9)
    assert cs.find_solution(BRATU, solution, {"lam": 3})["v(0)"] == pytest.approx(6.103381294)


def test_a_guess_that_falls_to_zero_gives_exactly_that():
    solution = cs.find_solution(second_order("t*u^3 - u", {}), {"u": "sin(pi*t)/2"})
    assert not solution.sample()["u"].any() and solution.error < 1e-14


def test_a_python_function_that_cannot_be_compiled():
    def rates(t, x, p):
        return [x[1], -p["lam"] * float(np.exp(float(x[0]))) + 0 * float(t)]

    with pytest.warns(cs.ContswarmWarning, match="cannot be compiled"):
        model = cs.Model(rates, {"lam": 3, "m": 0}, states=["u", "v"])
    problem = cs.BoundaryValueProblem(model, BRATU.boundary, ["t*v - m"], ["m"])
    solution = pickle.loads(pickle.dumps(cs.find_solution(problem)))
    times = np.linspace(0, 1, 20001)
    assert true_error(solution, bratu) < 1e-8
    assert solution["m"] == pytest.approx(-np.trapezoid(bratu(times), times))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"boundary": ["u(0)"]}, r"has 1 condition \(1 boundary and 0 integral\), but 2 states"),
        ({"integrals": ["u"]}, "has 3 conditions .* need 2. Remove 1, or list 1 more parameter"),
        ({"unknowns": ["lam"]}, "1 unknown parameter need 3. Add 1"),
        ({"unknowns": ["mu"]}, "Unknown parameter 'mu'"),
        ({"boundary": ["u(0)", "u(0.5)"]}, r"u is known as u\(0\) or u\(1\)"),
        ({"boundary": ["u(0)", "u"]}, "'u' needs an argument"),
        ({"boundary": ["u(0)", "u(1) = 1"]}, "write a = b as a - b"),
        ({"boundary": ["u(0)", "u(1) == 1"]}, "write a = b as a - b"),
        ({"boundary": ["u(0)", "2"]}, "It is a constant"),
        ({"boundary": ["u(0)", 0]}, "must be text"),
        ({"boundary": ["u(0)", "__import__('os')"]}, "In the boundary condition"),
        ({"boundary": ["u(0)"], "integrals": ["u(1)"]}, "In the integrand"),
        ({"boundary": None}, "must be a list"),
        ({"interval": (1, 0)}, "must run upward"),
        ({"interval": (0, math.inf)}, "finite"),
        ({"interval": (0, "lam")}, "must be constants"),
        ({"model": cs.Map({"x": "x/2"})}, "needs a Model, not Map"),
    ],
)
def test_a_bad_problem_is_refused(arguments, message):
    with pytest.raises(cs.InputError, match=message):
        cs.BoundaryValueProblem(**{"model": BRATU.model, "boundary": BRATU.boundary} | arguments)


@pytest.mark.parametrize(
    ("guess", "message"),
    [
        ({"w": 1}, "Unknown state in the guess 'w'"),
        ({"u": "v*t"}, "In the guess for 'u': Unknown name 'v'"),
        ({"u": "log(t)"}, "not finite"),
        ({"u": [1, None]}, "finite numbers"),
        ({"t": [0, 1], "u": [0, 1, 0]}, "3 samples, but there are 2 times"),
        ({"t": [1, 0], "u": [0, 1]}, "must increase"),
        ("sin(t)", "by state"),
        ([1, 2, 3], "2 states, but the guess has 3"),
    ],
)
def test_a_bad_guess_is_refused(guess, message):
    with pytest.raises(cs.InputError, match=message):
        cs.find_solution(BRATU, guess)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (BRATU, {"parameters": {"lam": 4}}, "did not converge. There may be none"),
        (second_order("1", {}, ["v(0)", "v(1)"]), {}, "singular"),
        (second_order("1 - pi^2*u", {}), {}, "singular"),
        (second_order("100*u*v", {}, ["u(0) - 1", "u(1) + 1"]), {}, "could stand almost anywhere"),
        (second_order("log(u)", {}), {}, "rates have no finite value at the guess"),
        (second_order("1 - 1e4*u", {}), {"max_intervals": 10}, "more than max_intervals"),
    ],
)
def test_a_failure_names_its_cause(problem, options, message):
    with pytest.raises(cs.ConvergenceError, match=message):
        cs.find_solution(problem, **options)


@pytest.mark.parametrize(
    ("rate", "first", "last"),
    [
        ("u*v/0.03", 1, -1),  # Burgers' shock
        ("(u^3 - u)/0.001", -1, 1),  # Allen and Cahn's front
        ("(u^3 - u)/0.005", -1, 1),
        ("(t*v - u)/0.001", 1, 2),  # any multiple of t will do between the layers
    ],
)
def test_what_only_the_mesh_or_rounding_holds_in_place_is_refused(rate, first, last):
    boundary = [f"u(-1) - ({first})", f"u(1) - ({last})"]
    with pytest.raises(cs.ConvergenceError, match="singular"):
        cs.find_solution(second_order(rate, {}, boundary, interval=(-1, 1)))


@pytest.mark.parametrize("place", [0.03, 0.1, 0.3])
def test_a_front_is_not_left_wherever_its_guess_put_it(place):
    problem = second_order("(u^3 - u)/0.001", {}, ["u(-1) + 1", "u(1) - 1"], interval=(-1, 1))
    with pytest.raises(cs.ConvergenceError, match="singular"):
        cs.find_solution(problem, {"u": f"tanh((t - {place})/sqrt(0.002))"})


def test_a_shock_that_each_rough_mesh_would_move_by_more_than_its_width():
    problem = second_order("(u - (u^2 - 1)*v)/1e-6", {}, ["u(0) + 2", "u(1) - 2"])
    u = cs.find_solution(problem).states_at([0.5, 0.9])[:, 0]
    # Outside its layers, u^2/2 - log|u| grows as t does: from u = -1, and up to u = 2.
    assert u**2 / 2 - np.log(np.abs(u)) == pytest.approx([1, 1.9 - math.log(2)], abs=1e-3)
