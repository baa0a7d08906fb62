"""Milling cycles against reference values, closed forms, the full system and simulation."""

import json
from pathlib import Path

import matplotlib.figure
import numpy as np
import pytest

import contswarm as cs
from contswarm.swarm import theory

REFERENCE = json.loads((Path(__file__).parent / "reference/swarm.json").read_text())
DRIVE = {"a": 2, "alpha": 0.5, "beta": 1}
UV = ("u", "v")
BOWL = cs.Surface(UV, ("u", "v", "k*(u**2 + v**2)/2"))
POLAR_BOWL = cs.Surface(UV, ("u*cos(v)", "u*sin(v)", "k*u**2/2"), angles="v")
CONE = cs.Surface(UV, ("u*cos(v)", "u*sin(v)", "k*u"), angles="v")


def path(swarm, cycle):
    return swarm.embed(cycle.states_at(np.arange(256) / 256)[:, :2])


def swept_area(swarm, cycle):
    points = path(swarm, cycle)
    return np.cross(points, np.roll(points, -1, axis=0)).sum(axis=0) / 2


def assert_is_a_milling_state(swarm, cycle):
    """Splayed agents keep the centre still, and are back in place after a period."""
    run = swarm.simulate(256, cycle.period, cycle, perturbation=0, tolerance=1e-11)
    size = np.ptp(run.positions, axis=0).max()
    assert np.abs(run.center - cycle.center).max() < 1e-6 * size
    assert np.abs(run.positions - path(swarm, cycle)).max() < 1e-6 * size


@pytest.mark.filterwarnings("ignore:This cycle is on another branch")
@pytest.mark.parametrize("case", REFERENCE["cycles"])
def test_reference_cycles(case):
    swarm = cs.Swarm(case["surface"], **case["parameters"])
    cycle = swarm.milling_cycle(case["near"])
    assert dict(cycle.parameters) == case["parameters"]
    assert cycle.model == swarm.model
    assert not cycle.label
    assert cycle.period == pytest.approx(case["period"], rel=1e-7)
    assert tuple(cycle.center) == pytest.approx((case["center_x"], 0, 0), rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("case", REFERENCE["branches"])
def test_every_reference_branch_has_its_start(case):
    swarm = cs.Swarm(case["surface"], **case["start"])
    assert_is_a_milling_state(swarm, swarm.milling_cycle())


@pytest.mark.parametrize("nu", [1e-4, 0.27, 0.9, 0.999])
@pytest.mark.parametrize("near", [None, (np.pi, 0), (np.pi / 2, 1), (0.3, -2), (2.9, 7), (1e-6, 0)])
def test_the_spheres_ring_anywhere(nu, near):
    swarm = cs.Swarm("sphere", a=0.2 / (5 * nu * 1.3**2), alpha=0.2, beta=5, r=1.3)
    ring, cycle = theory.sphere_ring(**swarm.parameters), swarm.milling_cycle(near)
    assert cycle.period == pytest.approx(ring.period, rel=1e-7)
    direction = swarm.embed(near or (0, 0)) / 1.3
    np.testing.assert_allclose(cycle.center, ring.height * direction, rtol=0, atol=1e-6)
    if near is None:
        states = cycle.states_at(np.linspace(0, 0.9, 10))
        np.testing.assert_allclose(states[:, 0], ring.polar_angle, rtol=1e-7)
        np.testing.assert_allclose(states[:, 3], swarm.parameters["a"] ** 0.5, rtol=1e-7)


@pytest.mark.parametrize(
    ("surface", "shape", "near", "centre"),
    [
        ("plane", {}, (3, -4), (3, -4, 0)),
        (BOWL, {"k": 0.3}, None, (0, 0, 0.3 * 0.25 / 2)),
        (BOWL, {"k": 0.3}, (0.1, -0.1), (0, 0, 0.3 * 0.25 / 2)),
        (POLAR_BOWL, {"k": 0.3}, None, (0, 0, 0.3 * 0.25 / 2)),
        (POLAR_BOWL, {"k": 0.3}, (0.1, 2), (0, 0, 0.3 * 0.25 / 2)),
        (CONE, {"k": 0.5}, None, (0, 0, 0.25)),
        (cs.Surface(UV, ("u*cos(v)", "u*sin(v)", "0"), "v"), {}, (0.2, 0), (0.2, 0, 0)),
        (cs.Surface(UV, ("1e4*u + v", "1e-3*v", "0")), {}, None, (0, 0, 0)),
    ],
)
def test_rings_about_an_axis_are_the_flat_ring(surface, shape, near, centre):
    swarm = cs.Swarm(surface, **DRIVE, **shape)
    cycle = swarm.milling_cycle(near)
    assert cycle.period == pytest.approx(2 * np.pi / 2**0.5, rel=1e-7)
    np.testing.assert_allclose(cycle.center, centre, rtol=0, atol=1e-7)
    np.testing.assert_allclose(np.linalg.norm(path(swarm, cycle) - centre, axis=1), 0.5, rtol=1e-6)


@pytest.mark.parametrize(
    ("embedding", "angles", "near"),
    [
        (("u", "v", "u*v/2"), (), None),
        (("u", "v", "0.3*u**2 + 0.1*v**2"), (), None),
        (("u", "v", "0.4*cos(u)*cos(v)"), (), (0.1, 0)),
        (("u", "v", "(u**4 + v**4)/4"), (), None),
        (("sin(u)*cos(v)", "1.2*sin(u)*sin(v)", "1.5*cos(u)"), "v", None),
        (("sin(u)*cos(v)", "1.2*sin(u)*sin(v)", "1.5*cos(u)"), "v", (np.pi / 2, 0)),
        (("2*cosh(u/2)*cos(v)", "2*cosh(u/2)*sin(v)", "u"), "v", (0, 1)),
        (("u*cos(v)", "u*sin(v)", "2*v"), (), None),
        (("2*cos(u)", "1.5*sin(u)", "v"), "u", (0, 3)),
    ],
)
def test_other_surfaces(embedding, angles, near):
    swarm = cs.Swarm(cs.Surface(UV, embedding, angles=angles), **DRIVE)
    cycle, mirror = swarm.milling_cycle(near), swarm.milling_cycle(near, mirror=True)
    assert_is_a_milling_state(swarm, cycle)
    assert swept_area(swarm, cycle) @ swept_area(swarm, mirror) < 0
    run = swarm.simulate(256, 10, cycle, perturbation=0, mirror_fraction=0.5)
    np.testing.assert_allclose(run.center[0], (cycle.center + mirror.center) / 2, atol=1e-6)


@pytest.mark.parametrize("size", [1e-4, 1e4])
def test_units_do_not_matter(size):
    cycle = cs.Swarm("cylinder", a=2, alpha=0.5, beta=size**-2, rho=0.8 * size).milling_cycle()
    assert cycle.center[0] == pytest.approx(size * REFERENCE["cycles"][0]["center_x"], rel=1e-7)


def test_the_mirror_cycle_turns_the_other_way():
    swarm = cs.Swarm("cylinder", **DRIVE, rho=0.8)
    cycle, mirror = swarm.milling_cycle(), swarm.milling_cycle(mirror=True)
    assert mirror.period == pytest.approx(cycle.period, rel=1e-8)
    np.testing.assert_allclose(mirror.center, cycle.center, atol=1e-8)
    np.testing.assert_allclose(swept_area(swarm, mirror), -swept_area(swarm, cycle), atol=1e-7)
    run = swarm.simulate(200, 50, cycle, mirror_fraction=0.3, seed=1)
    turning = np.cross(run.positions - cycle.center, run.velocities) @ swept_area(swarm, cycle)
    assert (turning < 0).sum() == 60
    np.testing.assert_allclose(run.center - cycle.center, 0, atol=1e-5)


@pytest.mark.parametrize(
    ("swarm", "near", "message"),
    [
        (cs.Swarm("sphere", a=1, alpha=1.6, beta=1, r=1), None, r"= 1\.6 exceeds 1\. Increase a"),
        (cs.Swarm("sphere", a=1, alpha=1, beta=1, r=1), None, "great circle"),
        (cs.Swarm("plane", a=0, alpha=1, beta=1), None, "a=0"),
        (cs.Swarm("cylinder", **DRIVE, rho=0.645), None, r"turns back at a=2\.84855"),
        (cs.Swarm(CONE, **DRIVE, k=0.5), (3, 0), "drifts"),
        (cs.Swarm(BOWL, **DRIVE, k=0.3), (3, 0), "drifts"),
        (cs.Swarm("torus", **DRIVE, b=0.9, c=1.5), (1, 0), "drifts"),
    ],
)
def test_where_no_milling_state_exists_the_error_says_why(swarm, near, message):
    with pytest.raises(cs.ConvergenceError, match=message):
        swarm.milling_cycle(near)


def test_the_swing_that_outlasts_the_ring_on_a_saddle_comes_with_a_warning():
    swarm = cs.Swarm("torus", a=4, alpha=0.2, beta=1, b=0.9, c=1.5)
    with pytest.warns(cs.ContswarmWarning, match="another branch.*turns back at a=6.34"):
        assert_is_a_milling_state(swarm, swarm.milling_cycle((np.pi, 0)))


def test_a_ring_moves_to_a_stationary_place_close_by():
    case = REFERENCE["cycles"][3]
    cycle = cs.Swarm("torus", **case["parameters"]).milling_cycle((0.3, np.pi / 2))
    np.testing.assert_allclose(cycle.center, [0, case["center_x"], 0], rtol=1e-7, atol=1e-6)
    # Nothing is symmetric here, and the stationary place is not the pole.
    lopsided = cs.Surface(
        UV, ("u*cos(v)", "u*sin(v)", "u**2/5 + (u*cos(v))**2/5 + (u*cos(v))**3/50"), "v"
    )
    swarm = cs.Swarm(lopsided, **DRIVE)
    assert_is_a_milling_state(swarm, swarm.milling_cycle())


def test_a_ring_on_an_axis_behaves_as_on_the_sphere_that_touches_along_it():
    cycle = cs.Swarm(BOWL, **DRIVE, k=1.2).milling_cycle()
    slope = 1.2 * 0.5
    sphere = theory.sphere_polynomials(**DRIVE, r=0.5 * (1 + slope**2) ** 0.5 / slope)
    exponents = sphere.periodic.roots() - 1j * 2**0.5
    # One of the four is the free tilt, which is left out like a symmetry's zero.
    for exponent in exponents[np.argsort(np.abs(exponents))[1:]]:
        found = cycle.exponents()
        assert np.abs(np.append(found, found.conj()) - exponent).min() < 1e-6
    assert np.abs(cycle.exponents()).min() > 0.01


@pytest.mark.parametrize(
    "swarm",
    [
        cs.Swarm("torus", a=200, alpha=0.06, beta=2, b=1.2, c=0.15),
        cs.Swarm(cs.Surface(UV, ("u", "v", "exp(-u**2 - 2*v**2)/7")), a=0.04, alpha=1, beta=1),
    ],
)
def test_a_ring_that_cannot_feel_where_it_is_comes_with_a_warning(swarm):
    with pytest.warns(cs.ContswarmWarning, match="too weakly"):
        assert_is_a_milling_state(swarm, swarm.milling_cycle())


def test_bad_requests():
    swarm = cs.Swarm("plane", **DRIVE)
    with pytest.raises(cs.InputError, match="near must be a pair"):
        swarm.milling_cycle((1, 2, 3))
    with pytest.raises(cs.InputError, match="Did you mean 'tolerance'"):
        swarm.milling_cycle(tolerence=1e-6)
    with pytest.raises(cs.InputError, match="undefined or singular"):
        cs.Swarm(cs.Surface(UV, ("u", "v", "log(u)")), **DRIVE).milling_cycle()
    with pytest.raises(cs.InputError, match="List 'v' in angles"):
        cs.Swarm(cs.Surface(UV, POLAR_BOWL.embedding), **DRIVE, k=1).milling_cycle()
    with pytest.raises(cs.InputError, match="another surface"):
        cs.Swarm("sphere", **DRIVE, r=1).simulate(10, 1, swarm.milling_cycle())
    with pytest.warns(cs.ContswarmWarning, match="more symmetry at k=0"):
        cs.Swarm(BOWL, **DRIVE, k=0).milling_cycle()


@pytest.mark.parametrize("case", REFERENCE["cycles"][1:4])
def test_both_spectra_are_among_the_multipliers_of_the_full_system(case):
    swarm = cs.Swarm(case["surface"], **case["parameters"])
    cycle = swarm.milling_cycle()
    multipliers = swarm.splay_multipliers(cycle, 60)
    assert len(multipliers) == 240
    listed = [complex(*exponent) for exponent in case["exponents"]]
    for expected in np.exp(cycle.period * np.append(listed, cycle.exponents()[:6])):
        assert np.abs(multipliers - expected).min() < 1e-6
    assert (np.abs(multipliers - cycle.multipliers[0]) < 1e-6).sum() > 20


def test_the_spheres_polynomials_give_every_multiplier():
    swarm = cs.Swarm("sphere", a=0.1, alpha=0.2, beta=5, r=1)
    cycle = swarm.milling_cycle()
    periodic, uniform, repeated = (p.roots() for p in theory.sphere_polynomials(**swarm.parameters))
    roots = np.concatenate([periodic, periodic.conj(), uniform, *[repeated] * 9])
    expected, found = np.exp(cycle.period * roots), swarm.splay_multipliers(cycle, 12)
    for part in (np.real, np.imag, np.abs):
        np.testing.assert_allclose(np.sort(part(found)), np.sort(part(expected)), atol=1e-6)


@pytest.mark.parametrize(
    "swarm",
    [
        cs.Swarm("cylinder", a=0.34, alpha=2, beta=1, rho=1.94),
        cs.Swarm("sphere", a=0.1, alpha=0.2, beta=5, r=1),
    ],
)
def test_a_simulation_past_a_hopf_point_grows_at_the_predicted_rate(swarm):
    cycle = swarm.milling_cycle()
    rate = cycle.exponents()[0].real
    run = swarm.simulate(
        300, 8 / rate, cycle, seed=1, perturbation=1e-6, samples=4001, tolerance=1e-10
    )
    early, late = (np.linalg.norm(part.std(axis=0)) for part in np.split(run.center[2001:], 2))
    assert np.log(late / early) / (run.t[-1] / 4) == pytest.approx(rate, rel=0.05)


def test_the_simulated_transition_is_at_the_hopf_point():
    swarm = cs.Swarm("sphere", a=1, alpha=0.2, beta=5, r=1)
    found = swarm.transition((0.03, 0.3), agents=64, duration=5000)
    assert found == pytest.approx(theory.sphere_hopf(alpha=0.2, beta=5, r=1), rel=0.02)
    with pytest.raises(cs.ConvergenceError, match="Raise the upper bound"):
        swarm.transition((0.05, 0.08), agents=64, duration=1000)
    with pytest.raises(cs.ConvergenceError, match="still returns"):
        swarm.transition((0.2, 0.3), agents=64, duration=1000)


def test_pictures(tmp_path):
    from PIL import Image

    swarm = cs.Swarm("cylinder", **DRIVE, rho=0.8)
    cycle = swarm.milling_cycle()
    run = swarm.simulate(30, 2, cycle, snapshots=3)
    ax = matplotlib.figure.Figure(dpi=40).add_subplot(projection="3d")
    assert run.plot(ax, cycle=cycle) is ax
    dots, curve = (np.transpose(line.get_data_3d()) for line in ax.lines)
    np.testing.assert_array_equal(dots, run.positions)
    assert np.linalg.norm(dots[:, None] - curve, axis=2).min(axis=1).max() < 0.01
    run.animate(ax).save(tmp_path / "swarm.gif", writer="pillow")
    with Image.open(tmp_path / "swarm.gif") as film:
        assert film.n_frames == 3
    with pytest.raises(cs.InputError, match="needs snapshots"):
        swarm.simulate(30, 2).animate(ax)
