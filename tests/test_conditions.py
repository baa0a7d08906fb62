"""Collocation is not tied to cycles: other conditions pose a boundary-value problem on it."""

import dataclasses
import math
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import brentq
from test_jacobians import assert_jacobian_is_right

import contswarm as cs
from contswarm.continuation.corrector import damped_newton
from contswarm.continuation.protocol import system_at
from contswarm.continuation.recipe import Recipe
from contswarm.continuation.settings import Settings
from contswarm.discretization.collocation import Collocation
from contswarm.discretization.conditions import Ends, FixedDuration, Unknown
from contswarm.solutions.equilibria.find import as_guess


class BothEndsAtZero(Ends):
    """The end is an unknown, and the first state vanishes there and at the start."""

    unknowns, row_count, twist = (Unknown("end", np.ones(2), 0.0),), 2, np.zeros((2, 2))

    def end(self, problem, z):
        return z[problem.places["end"]]

    def add_values(self, problem, z, values):
        values += z[[0, problem.places["end"].start]]

    def add_slopes(self, problem, z, rows, whole):
        first = problem.places["end"].start
        rows[0, 0] = rows[1, first] = 1.0
        for state in range(2):
            problem.orbit(whole.columns[first - problem.size + state])[-1, 0, state] = -1.0


@dataclasses.dataclass
class Posed:
    problem: Collocation

    def __getattr__(self, name):
        return getattr(self.problem, name)

    def linearize(self, z, row):
        return self.problem.factor(self.problem.derivatives(z), row)


def bratu(intervals, degree, free=()):
    model = cs.Model({"u": "v", "v": "-lam*exp(u)"}, {"lam": 2})
    point = as_guess(cs.Equilibrium, model, np.zeros(2), model.parameter_vector())
    recipe = Recipe(Posed, Settings(degree=degree), None, free)
    mesh = np.linspace(0, 1, intervals + 1)
    return Posed(Collocation(recipe, point, mesh, BothEndsAtZero(), [FixedDuration(1.0)]))


def test_bratus_problem_meets_its_closed_form_and_its_error_estimate():
    system = bratu(5, 3)
    z = damped_newton(system, np.zeros(system.total), None)
    theta = brentq(lambda theta: theta - 2 * math.cosh(theta / 4), 0, 4)
    exact = -2 * np.log(np.cosh((system.phases - 0.5) * theta / 2) / math.cosh(theta / 4))
    error = np.abs(system.orbit(z)[..., 0] - exact).max() / exact.max()
    estimates, _, _ = system.errors(z, system.derivatives(z).jacobians)
    assert error < 1e-4 and error / 3 < estimates.max() < 10 * error
    assert z[system.places["end"]] == pytest.approx([0, -theta * math.tanh(theta / 4)], abs=1e-7)


def test_its_jacobian_is_the_derivative_of_its_residual():
    fixed, system = bratu(3, 3), bratu(3, 3, ("lam",))
    z = damped_newton(fixed, np.zeros(fixed.total), None)
    assert_jacobian_is_right(system, np.r_[z, 2 / system.free.sizes])


@pytest.fixture(scope="module")
def circle():
    """The equations of a branch of cycles on 300 intervals, and a vector near a solution."""
    model = cs.Model({"x": "x*(a - x^2 - y^2) - y", "y": "y*(a - x^2 - y^2) + x"}, {"a": 1})
    cycle = cs.find_cycle(model, [1, 0], min_intervals=300)
    branch = cs.follow(cycle, "a", (1, 1.01), 1)
    system = system_at(branch._recipe, branch[0])
    return system.equations, 1.01 * system.vector(branch[0])


def test_a_trial_allocates_only_the_vectors_that_it_returns(circle):
    equations, z = circle
    equations.linearize(z, z).solve(equations.residual(z))
    tracemalloc.start()
    solver = equations.linearize(z, z)
    for_factors = tracemalloc.get_traced_memory()[1]
    solver.solve(equations.residual(z))
    in_all = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    objects = 1500  # bytes of Python's own, and less than one number for each interval
    assert for_factors < objects and 2 * z.nbytes < in_all < 2 * z.nbytes + objects


def test_a_later_trial_spends_an_earlier_one_and_leaves_a_kept_factorisation_alone(circle):
    equations, z = circle
    first = equations.linearize(z, z)
    expected, derivatives = first.solve(z), equations.derivatives(z)
    with pytest.raises(RuntimeError, match="overwritten"):
        first.solve(z)
    kept, second = equations.factor(derivatives, z), equations.linearize(1.1 * z, z)
    equations.anchored(z).linearize(1.2 * z, z)
    assert np.array_equal(kept.solve(z), expected)
    with pytest.raises(RuntimeError, match="overwritten"):
        second.solve(z)
