"""N-agent runs against exact solutions and against scipy."""

import _thread
import pickle
import threading

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import contswarm as cs

DRIVE = {"a": 2, "alpha": 0.5, "beta": 1}
UV = ("u", "v")
UNIT_SPHERES = {
    "built in": cs.Swarm("sphere", **DRIVE, r=1).surface,
    "latitude": cs.Surface(UV, ("cos(v)*cos(u)", "cos(v)*sin(u)", "sin(v)")),
    "degrees": cs.Surface(
        UV, ("cos(u*pi/180)", "sin(u*pi/180)*cos(v)", "sin(u*pi/180)*sin(v)"), angles="v"
    ),
}


def unit_sphere(name, **changes):
    radius = {"r": 1} if name == "built in" else {}
    return cs.Swarm(UNIT_SPHERES[name], **DRIVE | radius | changes)


def integrate(slopes, start, times):
    run = solve_ivp(slopes, (0, times[-1]), start.ravel(), "DOP853", times, rtol=1e-12, atol=1e-12)
    return run.y.T.reshape(len(times), *start.shape)


@pytest.mark.parametrize(
    ("surface", "parameters"),
    [
        ("cylinder", {"rho": 0.8}),
        ("torus", {"b": 0.9, "c": 1.5}),
        ("torus", {"b": 1, "c": 0.25}),
        (cs.Surface(UV, ("u", "v + u/2", "tanh(u*v)/3 + exp(-u**2)*cos(3*v)/5")), {}),
    ],
)
@pytest.mark.parametrize("count", [1, 133])
def test_against_solve_ivp(surface, parameters, count):
    swarm = cs.Swarm(surface, **DRIVE, **parameters)
    start = swarm.simulate(count, 0.1, seed=1).states
    native, constants = swarm.model.native, swarm.model.parameter_vector()

    def slopes(_, flat):
        states = flat.reshape(-1, 4)
        centre = swarm.embed(states[:, :2]).mean(axis=0)
        return native.values(states, np.append(constants, centre))[:, :4].ravel()

    run = swarm.simulate(count, 4, start, samples=41, snapshots=5, tolerance=1e-11)
    exact = swarm.embed(integrate(slopes, start, run.t)[..., :2])
    assert run.snapshot_times == pytest.approx([0, 1, 2, 3, 4])
    np.testing.assert_allclose(run.center, exact.mean(axis=1), rtol=0, atol=1e-8)
    np.testing.assert_allclose(run.snapshots, exact[::10], rtol=0, atol=1e-7)
    np.testing.assert_allclose(run.positions, exact[-1], rtol=0, atol=1e-7)


@pytest.mark.parametrize("name", UNIT_SPHERES)
def test_the_sphere_against_equations_that_have_no_poles(name):
    def slopes(_, flat):
        x, v = flat.reshape(2, -1, 3)
        square, centre = (v * v).sum(axis=1, keepdims=True), x.mean(axis=0)
        pull = 2 * (centre - (x @ centre)[:, None] * x)
        return np.append(v, (0.5 - square) * v + pull - square * x)

    swarm = unit_sphere(name)
    first = swarm.simulate(200, 0.1, seed=2)
    exact = integrate(slopes, np.array([first.positions, first.velocities]), [8])[0]
    errors = []
    for tolerance in (1e-6, 1e-8, 1e-10):
        run = swarm.simulate(200, 8, first.states, tolerance=tolerance)
        errors.append(np.abs([run.positions, run.velocities] - exact).max())
        assert errors[-1] < 1000 * tolerance
    assert errors[2] < errors[1] / 10 < errors[0] / 100


@pytest.mark.parametrize("miss", [0, 1e-13, 1e-8, 1e-5, 1e-4, 1e-3, 0.5])
def test_geodesics_go_through_poles_at_no_cost(miss):
    swarm = cs.Swarm("sphere", a=0, alpha=0.5, beta=2, r=1)
    heading = np.array([0, np.sin(miss), np.cos(miss)])
    # The first two set out from a pole.
    start = [
        [0, 0, 0.5, 0],
        [np.pi, 0, -0.5, 0],
        [np.pi / 2, 0, *(0.5 * heading[[2, 1]] * [-1, 1])],
    ]
    run = swarm.simulate(3, 50, start)
    x, _, z = np.eye(3)
    exact = np.cos(25) * np.array([z, -z, x]) + np.sin(25) * np.array([x, x, heading])
    np.testing.assert_allclose(run.positions, exact, rtol=0, atol=2e-6)
    assert run.steps < 150


def test_a_polar_chart_agrees_with_a_cartesian_one():
    cartesian = cs.Swarm(cs.Surface(UV, ("u", "v", "exp(-u**2 - v**2) + u**2/5")), **DRIVE)
    height = "exp(-u**2) + u**2*(1 + cos(2*v))/10"
    polar = cs.Swarm(cs.Surface(UV, ("u*cos(v)", "u*sin(v)", height), angles="v"), **DRIVE)
    first = polar.simulate(300, 0.1, seed=3)
    there = polar.simulate(300, 5, first.states, tolerance=1e-10)
    start = np.hstack([first.positions[:, :2], first.velocities[:, :2]])
    here = cartesian.simulate(300, 5, start, tolerance=1e-10)
    np.testing.assert_allclose(there.positions, here.positions, rtol=0, atol=1e-7)
    assert there.steps < 1.2 * here.steps


def test_uncoupled_agents_follow_geodesics_at_the_cruising_speed():
    swarm = cs.Swarm("cylinder", a=0, alpha=0.5, beta=2, rho=0.8)
    settled = swarm.simulate(20, 40, np.random.default_rng(4).normal(size=(20, 4)))
    np.testing.assert_allclose(np.linalg.norm(settled.velocities, axis=1), 0.5, rtol=1e-7)
    helices = settled.states[:, :2] + 30 * settled.states[:, 2:]
    later = swarm.simulate(20, 30, settled.states)
    np.testing.assert_allclose(later.positions, swarm.embed(helices), rtol=0, atol=1e-6)

    # Clairaut's invariant holds along the geodesics of a surface of revolution.
    torus = cs.Swarm("torus", a=0, alpha=0.5, beta=2, b=0.9, c=1.5)
    runs = [torus.simulate(20, duration, seed=5) for duration in (1, 100)]
    moments = [np.cross(run.positions, run.velocities)[:, 2] for run in runs]
    np.testing.assert_allclose(*moments, rtol=0, atol=1e-6)


def test_random_starts_mill_at_the_single_cycles_distance():
    run = cs.Swarm("cylinder", **DRIVE, rho=0.8).simulate(600, 1000, start="uniform", seed=1)
    assert run.center.shape == (len(run.t), 3)
    assert np.hypot(*run.center[-100:, :2].T).mean() == pytest.approx(0.73113, abs=3e-5)


def test_uniform_starts_are_uniform_by_area():
    sphere = unit_sphere("latitude").simulate(20_000, 1e-9, seed=6)
    counts, _ = np.histogram(sphere.positions[:, 2], 5, (-1, 1))
    np.testing.assert_allclose(counts, 4000, rtol=0.05)
    np.testing.assert_allclose(np.linalg.norm(sphere.velocities, axis=1), 0.5**0.5)
    np.testing.assert_allclose((sphere.velocities**2).mean(axis=0), 0.5 / 3, rtol=0.03)
    torus = cs.Swarm("torus", **DRIVE, b=1, c=2).simulate(20_000, 1e-9, seed=6)
    assert np.cos(torus.states[:, 0]).mean() == pytest.approx(1 / 4, abs=0.015)
    plane = cs.Swarm("plane", **DRIVE).simulate(500, 1e-9, seed=6, patch=((3, 4), (-2, 0)))
    np.testing.assert_allclose(plane.center[0], [3.5, -1, 0], atol=0.1)


def test_a_run_depends_on_its_seed_and_not_on_what_is_recorded():
    swarm = unit_sphere("built in")
    run = swarm.simulate(50, 10, seed=7)
    again = swarm.simulate(50, 10, seed=7, samples=3, snapshots=2)
    np.testing.assert_array_equal(run.states, pickle.loads(pickle.dumps(again)).states)
    assert not np.allclose(run.states, swarm.simulate(50, 10, seed=8).states)
    assert run.snapshots.size == 0


def test_leaving_the_chart_stops_the_run_and_says_so():
    dome = cs.Surface(UV, ("u", "v", "sqrt(1 - u**2 - v**2)"))
    with pytest.warns(cs.ContswarmWarning, match="edge"):
        run = cs.Swarm(dome, a=0, alpha=1, beta=1).simulate(1, 5, [[0, 0, 1, 0]])
    assert run.t[-1] == pytest.approx(np.pi / 2, abs=1e-3)
    np.testing.assert_allclose(run.center[:, 0], np.sin(run.t), atol=1e-6)
    assert "edge" in run.stop_reason


def test_a_pole_that_is_not_polar_is_passed_accurately_or_with_a_warning():
    archimedes = cs.Surface(UV, ("sqrt(1 - u**2)*cos(v)", "sqrt(1 - u**2)*sin(v)", "u"), angles="v")
    swarm = cs.Swarm(archimedes, a=0, alpha=1, beta=1)
    run = swarm.simulate(1, 5, [[0, 0, np.cos(1e-3), np.sin(1e-3)]])
    exact = [np.cos(5), np.sin(5) * np.sin(1e-3), np.sin(5) * np.cos(1e-3)]
    np.testing.assert_allclose(run.positions[0], exact, rtol=0, atol=1e-7)
    for miss in (1e-5, 1e-8):
        with pytest.warns(cs.ContswarmWarning, match="singular"):
            swarm.simulate(1, 5, [[0, 0, np.cos(miss), np.sin(miss)]])


def test_a_long_run_can_be_interrupted_and_shows_progress(capsys):
    swarm = cs.Swarm("plane", **DRIVE)
    swarm.simulate(10, 1)
    assert capsys.readouterr().err == ""
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        swarm.simulate(600, 1e9, progress=True)
    assert "Simulating" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agents": 0}, "agents must be a whole number"),
        ({"duration": np.nan}, "duration must be a finite"),
        ({"start": "unifrom"}, "Did you mean 'uniform'"),
        ({"start": np.zeros((3, 4))}, r"shape \(10, 4\), not \(3, 4\)"),
        ({"start": np.full((10, 4), np.nan)}, "not finite"),
        ({"seed": -1}, "seed"),
        ({"tolerance": 1e-20}, "tolerance"),
        ({"mirror_fraction": 0.5}, "only when start is a cycle"),
        ({"patch": (0, 1)}, "patch must be"),
        ({"samples": 5, "snapshots": 6}, "snapshots"),
    ],
)
def test_bad_options(arguments, message):
    with pytest.raises(cs.InputError, match=message):
        cs.Swarm("plane", **DRIVE).simulate(**{"agents": 10, "duration": 1} | arguments)
