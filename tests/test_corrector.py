"""The one corrector, compiled and in Python, and what a step of equilibria is made of."""

import math

import numpy as np
import pytest
from pytest import approx

import contswarm as cs
from contswarm import cache
from contswarm.continuation.corrector import correct
from contswarm.continuation.outcome import Rejection, StepFailure, StopReason
from contswarm.continuation.protocol import Wall
from contswarm.continuation.walls import within_reach
from contswarm.numerics.compiling.loading import version_key
from contswarm.numerics.vectors import cubic
from contswarm.numerics.zeros import correct_zero, examine_zero
from contswarm.solutions.equilibria import solution_type
from contswarm.solutions.equilibria.system import EquilibriumSystem, SmallEquilibriumSystem
from contswarm.spectra.dense import oscillating_mode

TANK = cs.Model(
    {"u": "-u + p*(1 - u)*exp(v)", "v": "-v + 14*p*(1 - u)*exp(v) - 2*v", "w": "sqrt(u) - w"},
    {"p": 0.01},
    initial={"u": 0.01, "w": 0.1},
)


@pytest.fixture(scope="module")
def branch():
    return cs.follow(cs.find_equilibrium(TANK), "p", (0.01, 0.2), 1)


def outcome(system, guess, row, radius):
    try:
        with np.errstate(all="ignore"):
            return correct(system, guess, row, radius)
    except StepFailure as failure:
        return failure.cause


def test_compiled_and_in_python_it_reaches_the_same_solutions_and_fails_alike(branch):
    generator, causes = np.random.default_rng(0), set()
    for point in list(branch)[::2]:
        small, plain = (
            kind(point._recipe, point) for kind in (SmallEquilibriumSystem, EquilibriumSystem)
        )
        for distance in (1e-3, 0.1, 1.0):
            guess = small.vector(point) + distance * generator.normal(size=4)
            row, given = generator.normal(size=4), guess.copy()
            first, second = (outcome(each, guess, row, 3 * distance) for each in (small, plain))
            assert (guess == given).all()
            if isinstance(second, Rejection):
                assert first is second
                causes.add(second)
            else:
                assert first == approx(second, abs=1e-11)
    assert causes == {Rejection.DIVERGES, Rejection.NOT_FINITE}


def test_compiled_steps_give_the_branch_that_the_general_ones_do(branch, monkeypatch):
    monkeypatch.setattr(solution_type, "LAPACK_SIZE", 0)
    general = cs.follow(branch[0], "p", (0.01, 0.2), 1)
    assert [point.kind for point in general.special()] == ["EP", "LP", "LP", "HB", "EP"]
    for ours, theirs in zip(branch, general, strict=True):
        assert (ours.label, ours.stable) == (theirs.label, theirs.stable)
        assert ours.state | ours.parameters == approx(theirs.state | theirs.parameters, rel=1e-8)


def test_the_two_calls_of_a_step_allocate_nothing(branch):
    def allocates(kernel):
        (signature,) = kernel._versions
        return b"PyMem_RawMalloc" in cache.read(version_key(kernel, signature))

    assert allocates(cubic) and not allocates(correct_zero) and not allocates(examine_zero)


@pytest.mark.parametrize("seed", range(8))
def test_a_root_that_is_reached_from_beside_it_has_its_own_frequency(seed):
    """The pair is g +- i w, and both change quickly and unevenly with the parameter."""
    root, bend, speed = np.random.default_rng(seed).uniform([0.3, -4, -5], [0.9, 4, 5])
    g, w = f"(p - {root})*exp({bend}*p)", f"exp({speed}*p/2)"
    model = cs.Model({"x": f"{g}*x - {w}*y", "y": f"{w}*x + {g}*y", "z": "p^2 - z"}, {"p": 0.1})
    hopf = cs.follow(cs.find_equilibrium(model), "p", (0.1, 1), 1)["HB1"]
    assert (hopf.parameters["p"], hopf.state["z"]) == approx((root, root**2), rel=1e-9)
    assert hopf.frequency == approx(math.exp(speed * root / 2), rel=5e-9)


def test_only_a_bound_that_is_too_far_in_the_norm_is_left_out():
    near, far, unweighed = (Wall(i, 1.0, -1.0, StopReason.BOUND) for i in range(3))
    slanted = Wall(np.ones(3), 9.0, -1.0, StopReason.HOPF)
    walls = [near, far, unweighed, slanted]
    found = within_reach(walls, np.array([1.0, 1.0, 0.0]), np.array([0.6, 0.4, -50.0]), 0.5)
    assert [id(wall) for wall in found] == [id(near), id(unweighed), id(slanted)]


@pytest.mark.parametrize("n", [2, 3, 8, 30])
@pytest.mark.parametrize("rate", [1e-9, 1.0, 1e9])
def test_a_hopf_mode_is_an_eigenvector(n, rate):
    generator = np.random.default_rng(n)
    blocks = np.diag(-np.geomspace(1e-2, 1e4, n))
    blocks[:2, :2] = [[0, -3], [3, 0]]
    basis = np.eye(n) + generator.normal(size=(n, n)) / n
    for matrix in (rate * blocks, rate * basis @ blocks @ np.linalg.inv(basis)):
        mode = oscillating_mode(matrix, 3 * rate)
        assert np.abs(matrix @ mode / rate - 3j * mode).max() < 1e-9 * np.abs(mode).max()
