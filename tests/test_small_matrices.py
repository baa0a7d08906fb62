"""The kernels for small matrices, against LAPACK."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from contswarm.numerics.eigenvalues import eigenvalues
from contswarm.numerics.periodic_schur import product_log_eigenvalues
from contswarm.numerics.sensitivity import without_nearest
from contswarm.numerics.stiffness import damping, most_lost_damping


def largest_gap(found, expected):
    gaps = np.abs(found[:, None] - expected)
    return gaps[linear_sum_assignment(gaps)].max()


@pytest.mark.parametrize("n", [*range(1, 15), 24, 39, 40])
def test_eigenvalues_do_not_depend_on_the_units(n):
    generator = np.random.default_rng(n)
    matrices = generator.normal(size=(60, n, n)) * (generator.random((60, n, n)) < 0.7)
    matrices += np.eye(n) * generator.normal(size=(60, n, 1))
    units = 10.0 ** generator.uniform(-9, 9, (60, 1, n))
    found = eigenvalues(matrices * units / units.swapaxes(1, 2))
    for values, matrix in zip(found, matrices, strict=True):
        assert largest_gap(values, np.linalg.eigvals(matrix)) < 1e-9
        assert sorted(values.imag) == sorted(-values.imag)


def test_a_chain_of_equal_stages_keeps_its_multiple_eigenvalue():
    chain = 0.3 * (np.eye(8, k=-1) - np.eye(8))
    order = np.random.default_rng(0).permutation(8)
    assert list(eigenvalues(chain[np.ix_(order, order)][None])[0]) == [-0.3] * 8


@pytest.mark.parametrize("size", [0, 1e-200, 1, 1e200])
@pytest.mark.parametrize("n", [2, 3, 4, 7])
def test_a_ring_of_any_strength(n, size):
    found = eigenvalues(size * np.roll(np.eye(n), 1, axis=0)[None])[0]
    assert largest_gap(found, size * np.exp(2j * np.pi * np.arange(n) / n)) <= 1e-13 * size


@pytest.mark.parametrize("seed", range(20))
def test_two_rows_keep_the_small_eigenvalue_of_their_product(seed):
    generator = np.random.default_rng(seed)
    frames = np.linalg.qr(generator.normal(size=(60, 2, 2)))[0]
    triangles = np.triu(generator.uniform(0.5, 1.5, (60, 2, 2))) * [1e2, 1e-3]
    factors = np.roll(frames, -1, axis=0) @ triangles @ frames.swapaxes(1, 2)
    expected = np.log(triangles[:, [0, 1], [0, 1]]).sum(axis=0)
    assert product_log_eigenvalues(factors) == pytest.approx(expected, abs=1e-8)


def test_a_nilpotent_product_has_two_eigenvalues_of_zero():
    assert (product_log_eigenvalues(np.array([[[0.0, 1], [0, 0]]])).real == -np.inf).all()


@pytest.mark.parametrize("seed", range(30))
def test_no_mode_loses_more_damping_than_the_bound(seed):
    generator, n = np.random.default_rng(seed), 2 + seed % 5
    units, steps = np.exp(seed % 3 * generator.normal(size=n)), generator.uniform(1, 30, 12)
    jacobians = (generator.normal(size=(12, 6, n, n)) - np.eye(n)) * (units / units[:, None])
    pieces, exponents = generator.integers(0, 3, 12), np.linalg.eigvals(jacobians[:, 3]) + 0j
    exact, applied, _ = damping(exponents * steps[:, None], pieces, 6, 7)
    assert 0 < (exact - applied).max() <= most_lost_damping(steps, jacobians, pieces, 7)


def test_a_multiplier_that_meets_the_critical_one_stands_for_both():
    logs = np.array([-3, 2e-5 + 1e-4j, 1 + np.pi * 1j, 2e-5 - 1e-4j])
    assert without_nearest(logs, 0.0, 1e-2).tolist() == [-3, 1 + np.pi * 1j, 4e-5]
    assert without_nearest(logs, -np.pi, 1e-2).tolist() == [-3, *logs[1::2]]


@pytest.mark.parametrize("size", [1e-30, 1e-75, 1e-80, 1e-150, 1e-200])
def test_a_block_that_is_far_smaller_than_the_rest_has_its_own_eigenvalues(size):
    block = np.random.default_rng(0).normal(size=(5, 5))
    matrix = np.diag([1.0, *np.zeros(5)])
    matrix[1:, 1:] = size * block
    found = sorted(eigenvalues(matrix[None])[0], key=abs)[:5]
    assert largest_gap(np.array(found) / size, np.linalg.eigvals(block)) < 1e-12
