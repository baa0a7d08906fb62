"""The sparse path: against closed forms, and against the dense path on the same models."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from test_jacobians import assert_jacobian_is_right

import contswarm as cs
from contswarm.continuation.protocol import system_at
from contswarm.models import sparse as fields
from contswarm.models.codegen import compiled
from contswarm.numerics.sparse import BorderedFactors
from contswarm.spectra import sparse as spectra


def second(name, i, count, edge=None):
    """A second difference. With no `edge` value, nothing flows through the ends."""
    left, right = (f"{name}{j}" if 0 <= j < count else edge or f"{name}{i}" for j in (i - 1, i + 1))
    return f"({left} - 2*{name}{i} + {right})"


def grid(count, **rates):
    return {f"{name}{i}": rate(i) for name, rate in rates.items() for i in range(count)}


def brusselator(count):
    def diffusion(name, i, edge):
        return f"{(count + 1) ** 2}/L^2*{second(name, i, count, edge)}"

    rates = grid(
        count,
        u=lambda i: f"0.008*{diffusion('u', i, '2')} + 2 - (B + 1)*u{i} + u{i}^2*v{i}",
        v=lambda i: f"0.004*{diffusion('v', i, 'B/2')} + B*u{i} - u{i}^2*v{i}",
    )
    return cs.Model(rates, {"L": 0.45, "B": 5.45}, initial=[2.1] * count + [2.6] * count)


def line(count, reaction, parameters):
    def rate(i):
        return f"{(count + 1) ** 2}*{second('u', i, count, '0')} + {reaction.replace('U', f'u{i}')}"

    return cs.Model(grid(count, u=rate), parameters)


def reactor(count):
    """Heinemann and Poore's tubular reactor."""

    def transport(name, i):
        left = f"{name}{i - 1}" if i else f"({name}0 + {5 / count}*(1 - {name}0))"
        right = f"{name}{min(i + 1, count - 1)}"
        return f"({left} - 2*{name}{i} + {right})*{count**2 / 5} - ({right} - {left})*{count / 2}"

    rates = grid(
        count,
        y=lambda i: f"{transport('y', i)} - D*y{i}*exp(25 - 25/T{i})",
        T=lambda i: f"{transport('T', i)} - beta*(T{i} - 1) + D/2*y{i}*exp(25 - 25/T{i})",
    )
    return cs.Model(rates, {"D": 0.1, "beta": 2.5}, initial=[1] * 2 * count)


def sine_modes(count, modes):
    return (2 * (count + 1) * np.sin(np.arange(1, modes + 1) * np.pi / (2 * count + 2))) ** 2


@pytest.fixture
def make_sparse(monkeypatch):
    """Once called, small models take the sparse path too, and cannot fall back."""

    def switch():
        monkeypatch.setattr(compiled, "_FEWEST_SPARSE_STATES", 1)
        monkeypatch.setattr(fields, "_ENTRIES_FOR_A_SHAPE", 0)
        monkeypatch.setattr(fields, "_MOST_FILLED", 1)
        monkeypatch.setattr(spectra, "MAX_DENSE_STATES", 0)

    return switch


@pytest.fixture(scope="module")
def hopf_branch():
    return cs.follow(cs.find_equilibrium(brusselator(600)), "L", (0.45, 1.1))


def test_hopf_points_and_eigenvalues_are_the_closed_forms(hopf_branch):
    waves = sine_modes(600, 3)
    found = [point.parameters["L"] for point in hopf_branch.special("HB")]
    assert found == approx(np.sqrt(waves[:2] * 0.012 / 0.45), rel=1e-8)
    assert hopf_branch[0].stable is True and hopf_branch[-1].stable is False
    [point] = hopf_branch.at(L=0.8)
    blocks = [[[4.45 - 0.008 * k, 4], [-5.45, -4 - 0.004 * k]] for k in waves / 0.64]
    exact = np.sort_complex(np.linalg.eigvals(blocks).ravel())[::-1]
    assert point.eigenvalues[:6] == approx(exact) and len(point.eigenvalues) < 20


def test_a_large_branch_is_printed_plotted_and_saved(hopf_branch, tmp_path):
    assert len(repr(hopf_branch[0])) < 200 and "lost at HB1" in str(hopf_branch)
    assert cs.plot(hopf_branch).get_xlabel() == "L"
    cs.save(hopf_branch, tmp_path / "branch.h5")
    loaded = cs.load(tmp_path / "branch.h5")
    assert loaded["HB1"].criticality == "supercritical" and loaded.at(L=0.5)[0].stable


def test_what_needs_whole_jacobians_is_refused(hopf_branch):
    model, many = hopf_branch[0].model, {f"x{i}": f"x{i}/2" for i in range(1001)}
    for attempt in (
        lambda: cs.switch(hopf_branch["HB1"]),
        lambda: cs.find_cycle(model),
        lambda: cs.simulate(model, 1.0),
        lambda: cs.find_equilibria(model, {"u0": (0, 3)}),
        lambda: cs.Map(many),
        lambda: cs.Model(lambda x, p: np.sort(x), states=list(many)),
    ):
        with pytest.raises(cs.InputError, match="limited to 1000 states"):
            attempt()


def test_a_pitchfork_and_its_branch():
    model = line(1100, "r*U - U^3", {"r": 9})
    point = cs.follow(cs.find_equilibrium(model), "r", (9, 10))["BP1"]
    [critical] = sine_modes(1100, 1)
    assert point.parameters["r"] == approx(critical) and point.criticality == "supercritical"
    end = cs.switch(point, direction=1)[-1]
    assert abs(end.state["u550"]) == approx((4 / 3 * (10 - critical)) ** 0.5, rel=2e-3)
    assert end.stable


def test_no_equilibrium_is_invented_beyond_a_fold():
    with pytest.raises(cs.ConvergenceError, match="No equilibrium"):
        cs.find_equilibrium(line(1001, "lam*exp(U)", {"lam": 4}))


def test_a_total_is_found_and_its_pull_is_no_eigenvalue():
    count = 510
    rates = grid(
        count,
        u=lambda i: f"{count**2}*{second('u', i, count)} + 2*v{i} - u{i} - leak*u{i}",
        v=lambda i: f"{count**2}*{second('v', i, count)} - v{i} + u{i}/2",
    )
    point = cs.find_equilibrium(cs.Model(rates, {"leak": 0}), [1] * 2 * count)
    assert point.parameters["total_u0"] == 3 * count and point.state["u7"] == approx(1.5)
    assert point.eigenvalues[0] == approx(-2) and point.stable
    with pytest.raises(cs.InputError, match="never changes"):
        cs.follow(point, "leak", (0, 1))


def test_a_continuous_symmetry_is_named():
    def rate(i):
        behind, ahead, far = (f"x{(i + k) % 1001} - x{i}" for k in (-1, 1, 2))
        return f"sin({ahead}) + sin({behind})*(2 + cos({far}))"

    with pytest.raises(cs.ConvergenceError, match="not isolated"):
        cs.find_equilibrium(cs.Model(grid(1001, x=rate)))


def labels(branch):
    special = [point for point in branch if point.kind not in (None, "EP")]
    verdicts = [point.stable for point in branch if not point.kind]
    changes = [a for a, b in zip(verdicts, [*verdicts[1:], "end"], strict=True) if a != b]
    return [p.kind for p in special], changes, [p.parameters["D"] for p in special]


def test_both_paths_agree_on_a_branch_and_its_curves(make_sparse):
    def study():
        branch = cs.follow(cs.find_equilibrium(reactor(20)), "D", (0.1, 0.2))
        limits = {"D": (0.02, 0.4)}
        curves = [cs.track(branch[k], "beta", (1, 4), limits=limits) for k in ("LP1", "HB1")]
        return [branch, *curves]

    dense = study()
    make_sparse()
    large = study()
    assert large[0][0]._sparse and not dense[0][0]._sparse
    for (kinds, verdicts, places), other in zip(map(labels, dense), large, strict=True):
        assert labels(other) == (kinds, verdicts, approx(places, rel=1e-6))
    assert {"LP", "HB", "CP", "BT", "GH"} <= {point.kind for each in large for point in each}
    for label in ("LP1", "HB1"):
        assert dict(large[0][label].normal_form) == approx(dict(dense[0][label].normal_form), 1e-5)
    for branch in large:
        point = branch[len(branch) // 2]
        system = system_at(point._recipe, point)
        assert_jacobian_is_right(system, system.vector(point))


def test_a_pair_that_leaves_a_crowd_of_others_is_seen_to_cross(make_sparse):
    def force(i):
        damping = "(0.5 - mu)" if i == 20 else 0.5
        return f"{second('x', i, 40, '0')} - sin(x{i}) + 0.2 - {damping}*v{i}"

    def crossings():
        model = cs.Model(grid(40, x=lambda i: f"v{i}", v=force), {"mu": 1})
        branch = cs.follow(cs.find_equilibrium(model), "mu", (1, 1.5))
        return [point.parameters["mu"] for point in branch.special("HB")]

    [dense] = crossings()
    make_sparse()
    assert crossings() == approx([dense])


def test_uncounted_modes_give_a_note_and_no_verdict(make_sparse, monkeypatch):
    make_sparse()
    monkeypatch.setattr(spectra, "_MOST_RUNS", 6)
    rates = grid(150, x=lambda i: f"v{i}", v=lambda i: f"{second('x', i, 150, '0')} - x{i} + f")
    start = cs.find_equilibrium(cs.Model(rates, {"f": 1}))
    with pytest.warns(cs.ContswarmWarning, match="cannot be counted"):
        branch = cs.follow(start, "f", (1, 1.01))
    assert {point.stable for point in branch} == {None} and branch.notes


def test_convection_round_a_ring_does_not_tear_the_scales_apart():
    rates = grid(40, u=lambda i: f"9*u{(i - 1) % 40} + u{(i + 1) % 40} - 11*u{i} - u{i}^3")
    assert cs.find_equilibrium(cs.Model(rates)).eigenvalues[0] == approx(-1)


def test_a_dense_jacobian_stays_on_the_dense_path():
    mean = " + ".join(f"x{i}" for i in range(0, 200, 5))
    assert cs.Model(grid(200, x=lambda i: f"tanh({mean}) - x{i}")).native.sparse is None
    assert line(200, "U^2", {}).native.sparse is not None


def test_shapes_have_the_compiled_derivatives(make_sparse):
    make_sparse()
    rng = np.random.default_rng(0)

    def rate(i):
        a, b = rng.normal(size=2)
        return (
            f"{'pq'[i % 2]}*x{i}^{2 + i % 2} {a:+}*x{(i + 3) % 9}/(1 - exp(-x{(i + 3) % 9})) {b:+}"
        )

    native = cs.Model(grid(9, x=rate) | {"y": "1"}, {"p": 2, "q": 3}).native
    at, along = (np.r_[0.0, rng.normal(size=9)], np.array([2.0, 3.0])), rng.normal(size=12)
    assert native.sparse.values(*at) == approx(native.values(*at))
    assert native.sparse.jacobian(*at).toarray() == approx(native.jacobian(*at))
    assert native.sparse.second(*at, along).toarray() == approx(native.second(*at, along))
    assert native.sparse.third(*at, along) == approx(native.third(*at, along))


@pytest.mark.parametrize("has_full_row", [False, True])
def test_bordered_factors_of_a_singular_core(has_full_row):
    rng, n = np.random.default_rng(1), 150
    core = np.eye(n, k=1) + np.roll(np.eye(n), -1, axis=1) * rng.uniform(1, 2, n)
    core[5] += has_full_row * rng.normal(size=n)
    core -= np.diag(core.sum(axis=1))
    columns, rows, load = (rng.normal(size=shape) for shape in ((n, 2), (2, n + 2), n + 2))
    whole = np.block([[core, columns], [rows]])
    factors = BorderedFactors(sparse.csc_array(core), columns, rows)
    assert whole @ factors.solve(load) == approx(load, abs=1e-8)
    assert whole.T @ factors.solve_transposed(load) == approx(load, abs=1e-8)
    assert factors.sign == np.linalg.slogdet(whole)[0]


@pytest.mark.parametrize("seed", range(12))
def test_the_count_includes_a_far_pair_and_double_values(seed):
    """Fields on a ring, whose modes come in twos, and one fast oscillation near the axis."""
    rng, count = np.random.default_rng(seed), 1 + seed % 3
    turn = np.roll(np.eye(180 // count), 1, axis=1)
    ring = np.kron(np.diag(10 ** rng.uniform(0, 4, count)), turn + turn.T - 2 * turn @ turn.T)
    ring += np.kron(rng.normal(size=(count, count)), turn @ turn.T)
    ring -= (np.sort(np.linalg.eigvals(ring).real)[-1 - seed % 4] + 0.01) * np.eye(180)
    growth, speed = (-1) ** (seed // 4) * 1e-3, 10 ** rng.uniform(1, 4)
    matrix = sparse.block_diag([ring, [[growth, speed], [-speed, growth]]]).toarray()
    matrix[3, -1] = matrix[-2, 7] = 0.01
    exact = np.linalg.eigvals(matrix)
    found = spectra.rightmost(sparse.csc_array(matrix), np.ones(182), may_be_dense=False)
    assert found.is_counted and found.unstable() == (exact.real > 0).sum()
    assert (found.values.real > 0.99 * found.edge).sum() == (exact.real > 0.99 * found.edge).sum()


def test_strong_convection_has_its_exact_eigenvalues():
    """Unbalanced, rounding would put some of them in the right half-plane."""
    n, below, above = 2000, 1500.0, 500.0
    matrix = sparse.diags([below, -1800.0, above], [-1, 0, 1], shape=(n, n))
    found = spectra.rightmost(sparse.csc_array(matrix), np.ones(n))
    exact = 2 * (below * above) ** 0.5 * np.cos(np.pi / (n + 1)) - 1800
    assert found.verdict() is True and found.values[0] == approx(exact)
