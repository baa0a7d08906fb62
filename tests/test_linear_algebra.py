"""The structured solver and the periodic Schur decomposition, against dense references."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from contswarm.numerics.basis import gauss
from contswarm.numerics.bordered import BorderedSolver
from contswarm.numerics.intervals import complexified, eliminate_stages
from contswarm.numerics.mesh import node_phases
from contswarm.numerics.periodic_schur import product_log_eigenvalues


def dense_matrix(operator, steps, jacobians, columns, rows, twist):
    count, m, n, _ = jacobians.shape
    size = columns.shape[1]
    blocks = np.zeros((count, m + 1, n, count, m + 1, n))
    for i in range(count):
        for j in range(m + 1):
            blocks[i, j, :, i, 0] -= operator[j].sum() * np.eye(n)
            for k in range(m):
                blocks[i, j, :, i, k + 1] += operator[j, k] * np.eye(n)
            if j:
                blocks[i, j, :, i, j] -= steps[i] * jacobians[i, j - 1]
        blocks[i, 0, :, i, 0] += np.eye(n)
        blocks[i, 0, :, (i + 1) % count, 0] -= twist if i == count - 1 else np.eye(n)
    return np.vstack([np.hstack([blocks.reshape(size, size), columns.T]), rows])


def random_problem(rng, count, m, n, k, mean=0.0):
    size = count * (m + 1) * n
    return (
        gauss(m).operator,
        rng.uniform(0.5, 1.5, count) / count,
        rng.normal(size=(count, m, n, n)) + mean,
        rng.normal(size=(k, size)),
        rng.normal(size=(k, size + k)),
        np.eye(n),
    )


def check_against_dense(problem, rng, tolerance=1e-10):
    operator, steps, jacobians, columns, rows, twist = problem
    solver = BorderedSolver(
        operator, eliminate_stages(operator, steps, jacobians), columns, rows, twist
    )
    matrix = dense_matrix(*problem)
    right_side = rng.normal(size=len(matrix))
    expected = np.linalg.solve(matrix, right_side)
    assert np.abs(solver.solve(right_side) - expected).max() < tolerance * np.abs(expected).max()
    last = np.linalg.inv(matrix)[-1]
    assert np.abs(solver.last_inverse_row() - last).max() < tolerance * np.abs(last).max()
    assert solver.sign == np.linalg.slogdet(matrix)[0]


@pytest.mark.parametrize(
    ("count", "m", "n", "k"),
    [(2, 2, 1, 1), (7, 3, 2, 2), (10, 4, 3, 1), (9, 7, 5, 6), (3, 6, 17, 2)],
)
def test_structured_solve_matches_dense(count, m, n, k):
    rng = np.random.default_rng(count)
    *problem, _ = random_problem(rng, count, m, n, k)
    check_against_dense((*problem, rng.normal(size=(n, n))), rng)


@pytest.mark.parametrize("stiffness", [30, 1e4])
@pytest.mark.parametrize(("count", "m", "n"), [(2, 2, 1), (11, 6, 3), (8, 7, 2), (17, 4, 5)])
def test_stage_equations_that_need_pivoting(count, m, n, stiffness):
    rng = np.random.default_rng(m)
    operator, steps, jacobians, *rest = random_problem(rng, count, m, n, 2)
    check_against_dense((operator, count * steps, stiffness * jacobians, *rest), rng, 1e-8)


@pytest.mark.parametrize("n", [9, 21])
@pytest.mark.parametrize(("reach", "step"), [(0, 1.0), (1, 0.1), (1, 30.0), (3, 300.0)])
def test_banded_stage_equations(n, reach, step):
    """Many states are put in order first, so those are shuffled here."""
    rng = np.random.default_rng(reach)
    operator, steps, jacobians, *rest = random_problem(rng, 3, 5, n, 2)
    places = rng.permutation(n) if n > 20 else np.arange(n)
    jacobians *= np.abs(places - places[:, None]) <= reach
    check_against_dense((operator, step * steps, jacobians, *rest), rng, 1e-8)
    if step < 1:
        records = eliminate_stages(operator, step * steps, jacobians).records[0, : 5 * n]
        assert (records[2::3] - records[1::3]).max() <= 3 * 5 + 6


@pytest.mark.parametrize("seed", range(12))
def test_rows_and_columns_that_touch_only_the_ends(seed):
    rng = np.random.default_rng(seed)
    count, m, n, k = rng.integers([2, 2, 1, 1], [12, 8, 6, 10])
    operator, steps, jacobians, columns, rows, twist = random_problem(rng, count, m, n, k)
    size, last = columns.shape[1], columns.shape[1] - (m + 1) * n
    rows[rng.random(k) < seed / 11, n:size] = 0
    local = rng.random(k) < 0.7
    columns[local, :last] = columns[local, last + n :] = 0
    check_against_dense((operator, steps, jacobians, columns, rows, seed % 2 * twist), rng)


@pytest.mark.parametrize("entry", [2, 7, 8, 19, 28, 29])
def test_one_entry_anywhere_makes_a_border_dense(entry):
    rng = np.random.default_rng(entry)
    operator, steps, jacobians, columns, rows, twist = random_problem(rng, 3, 4, 2, 2)
    columns[0] = rows[1, :-2] = np.arange(30) == entry
    check_against_dense((operator, steps, jacobians, columns, rows, twist), rng)


@pytest.mark.parametrize(("count", "m", "n"), [(9, 4, 2), (5, 6, 3)])
def test_a_complex_perturbation_as_pairs_of_real_ones(count, m, n):
    rng = np.random.default_rng(n)
    operator, steps, jacobians, *_ = random_problem(rng, count, m, n, 0)
    *_, columns, rows, _ = random_problem(rng, count, m, 2 * n, 2)
    borders = columns, rows, rng.normal(size=(2 * n, 2 * n))
    intervals = complexified(eliminate_stages(operator, steps, 100 * jacobians))
    solver = BorderedSolver(operator, intervals, *borders)
    matrix = dense_matrix(operator, steps, np.kron(100 * jacobians, np.eye(2)), *borders)
    assert matrix @ solver.solve(matrix[0]) == pytest.approx(matrix[0], abs=1e-9)
    assert solver.last_inverse_row() @ matrix == pytest.approx(np.eye(len(matrix))[-1], abs=1e-9)


def test_structured_solve_on_a_strong_saddle():
    """Multipliers near exp(+-100), in the arrangement that defeats row pivoting."""
    rng = np.random.default_rng(1)
    saddle = 120 * np.array([[-1 / 6, 1], [1, -1 / 6]])
    check_against_dense(random_problem(rng, 200, 3, 2, 2, saddle), rng)


@pytest.mark.parametrize("sign", [1, -1])
def test_structured_solve_on_a_canard(sign):
    """A mode grows by exp(60) and shrinks back, so only the borders keep the system regular."""
    rng = np.random.default_rng(2)
    operator, steps, jacobians, *rest = random_problem(rng, 100, 4, 1, 2)
    jacobians += sign * 190 * np.sin(2 * np.pi * np.arange(100) / 100)[:, None, None, None]
    check_against_dense((operator, steps, jacobians, *rest), rng)


@pytest.mark.parametrize(("n", "k"), [(1, 1), (1, 2), (2, 2), (3, 2), (3, 3), (29, 2)])
def test_determinant_sign_is_the_same_on_every_mesh(n, k):
    signs = set()
    for count in (4, 5, 6, 7):
        for m in (3, 4):
            basis = gauss(m)
            phases = node_phases(np.linspace(0, 1, count + 1), basis.nodes)[..., None]
            rng = np.random.default_rng(5)
            smooth = np.cos(rng.normal(size=(2, k, 1, 1, n)) * 3 * phases + 1) / count
            columns = (smooth[0] * (basis.nodes > 0)[:, None]).reshape(k, -1)
            rows = np.hstack([(smooth[1] * basis.weights[:, None]).reshape(k, -1), np.eye(k)])
            jacobians = np.tile(rng.normal(size=(n, n)), (count, m, 1, 1))
            intervals = eliminate_stages(basis.operator, np.full(count, 1 / count), jacobians)
            signs.add(BorderedSolver(basis.operator, intervals, columns, rows, np.eye(n)).sign)
    assert len(signs) == 1


def disguised(rng, blocks):
    """Factors with the same product spectrum as `blocks`, in random orthogonal bases."""
    bases = np.linalg.qr(rng.normal(size=blocks.shape))[0]
    return np.roll(bases, -1, axis=0) @ blocks @ bases.transpose(0, 2, 1)


def assert_same_logs(found, expected, tolerance):
    gap = found[:, None] - expected
    gap = np.hypot(gap.real, np.angle(np.exp(1j * gap.imag)))
    assert gap[linear_sum_assignment(gap)].max() < tolerance


@pytest.mark.parametrize("seed", range(10))
def test_multipliers_from_1e_minus_30_to_1e30(seed):
    rng = np.random.default_rng(seed)
    count, sizes = 60, np.array([1e30, 1e12, 2.0, 2.0, 1.0, 1e-9, 1e-30])
    blocks = np.triu(0.1 * rng.normal(size=(count, 7, 7)), 1) + np.diag(sizes ** (1 / count))
    blocks[:, 2, 3] = 0
    blocks[0, 2:4, 2:4] @= [[np.cos(0.7), -np.sin(0.7)], [np.sin(0.7), np.cos(0.7)]]
    blocks[0, 5, 5] *= -1
    expected = np.log(sizes) + 1j * np.array([0, 0, 0.7, -0.7, 0, np.pi, 0])
    assert_same_logs(product_log_eigenvalues(disguised(rng, blocks)), expected, 1e-11)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 8, 20])
@pytest.mark.parametrize("count", [1, 2, 9])
def test_product_eigenvalues_match_the_plain_product(n, count):
    rng = np.random.default_rng(n)
    for _ in range(20):
        factors = disguised(rng, np.eye(n) + rng.normal(size=(count, n, n)) / (2 * np.sqrt(n)))
        product = np.linalg.multi_dot([np.eye(n), *factors[::-1]])
        expected = np.log(np.linalg.eigvals(product).astype(complex))
        assert_same_logs(product_log_eigenvalues(factors), expected, 1e-9)


@pytest.mark.parametrize("n", [3, 4, 7])
def test_cyclic_permutation_does_not_stall(n):
    factors = np.array([np.eye(n), np.eye(n), np.roll(np.eye(n), 1, axis=0)])
    assert_same_logs(product_log_eigenvalues(factors), 2j * np.pi * np.arange(n) / n, 1e-12)


def test_multipliers_beyond_the_floating_point_range():
    rng = np.random.default_rng(0)
    rates = np.array([2.0, 0.0, 0.0, -1.0, -3.0])
    factors = disguised(rng, np.tile(np.diag(np.exp(rates)), (1000, 1, 1)))
    assert_same_logs(product_log_eigenvalues(factors), 1000 * rates + 0j, 1e-9)
