"""Equations derived from an embedding, its symmetries, and bad input."""

import pickle

import numpy as np
import pytest
import sympy
from numpy import cos, sin

import contswarm as cs
from contswarm.swarm.geometry.chart import Chart
from contswarm.swarm.geometry.symmetries import rigid_motions

A, ALPHA, BETA = 1.3, 0.4, 0.7
DRIVE = {"a": A, "alpha": ALPHA, "beta": BETA}


def crowd(swarm):
    """Random agents, and the accelerations that the derived model gives them."""
    states = np.random.default_rng(1).uniform(0.3, 2.5, (9, 4))
    centre = swarm.embed(states[:, :2]).mean(axis=0)
    slopes = swarm.model.native.values(states, np.append(swarm.model.parameter_vector(), centre))
    np.testing.assert_array_equal(slopes[:, :2], states[:, 2:])
    return states.T, slopes[:, 2:4].T


def pull(terms):
    """The paper's (a/N) * sum over j, with j along the last axis."""
    return A * terms.mean(axis=-1)


def test_the_cylinder_is_as_printed():
    (phi, z, dphi, dz), derived = crowd(cs.Swarm("cylinder", **DRIVE, rho=0.8))
    drive = ALPHA - BETA * (0.8**2 * dphi**2 + dz**2)
    printed = dphi * drive + pull(sin(phi - phi[:, None])), dz * drive + pull(z - z[:, None])
    np.testing.assert_allclose(derived, printed, rtol=1e-12)


def test_the_sphere_is_as_printed_but_for_two_misprints():
    (theta, phi, dtheta, dphi), derived = crowd(cs.Swarm("sphere", **DRIVE, r=1.2))
    apart, own = phi - phi[:, None], theta[:, None]
    # Printed with sin(dtheta) here, and with the other sign for the Coriolis term.
    drive = ALPHA - BETA * 1.2**2 * (dtheta**2 + dphi**2 * sin(theta) ** 2)
    coriolis = -2 * dphi * dtheta * cos(theta)
    around = dphi * drive + (coriolis + pull(sin(theta) * sin(apart))) / sin(theta)
    south = dtheta * drive + dphi**2 * sin(theta) * cos(theta)
    south += pull(sin(theta) * cos(own) * cos(apart) - cos(theta) * sin(own))
    np.testing.assert_allclose(derived, [south, around], rtol=1e-12)


def test_the_torus_is_as_printed():
    b, c = 0.9, 1.5
    (theta, phi, dtheta, dphi), derived = crowd(cs.Swarm("torus", **DRIVE, b=b, c=c))
    arm, apart = c + b * cos(theta), phi - phi[:, None]
    drive = ALPHA - BETA * (b**2 * dtheta**2 + arm**2 * dphi**2)
    around = dphi * drive + (pull(arm * sin(apart)) + 2 * b * sin(theta) * dphi * dtheta) / arm
    over = dtheta * drive + pull(sin(theta - theta[:, None])) - arm * sin(theta) / b * dphi**2
    over += sin(theta) / b * pull((1 - cos(apart)) * arm)
    np.testing.assert_allclose(derived, [over, around], rtol=1e-12)


@pytest.mark.parametrize(
    "embedding",
    [
        ("u + v**2/3", "v - sin(u)/2", "exp(-u*v)/(1 + u**2)"),
        ("(2 + cos(3*v))*sin(u)*cos(v)", "sin(u)*sin(v)", "cos(u)**3 - 2*tanh(v)"),
        ("u*cos(v)", "u*sin(v)", "sqrt(1 + u**2) + u**-1.5"),
        ("cosh(u)*cos(v)", "-(cosh(u)*sin(v))", "u - (v - v) + 1e-3*log(u)/(u/v)"),
    ],
)
def test_any_surface_obeys_newtons_law_along_its_tangents(embedding):
    swarm = cs.Swarm(cs.Surface(("u", "v"), embedding), **DRIVE)
    states, derived = crowd(swarm)
    centre = swarm.embed(states[:2].T).mean(axis=0)
    chart, step = Chart(swarm.model), 1e-5
    slopes = np.vstack([states[2:], derived])
    ahead, here, behind = (chart.velocities((states + h * slopes).T) for h in (step, 0, -step))
    force = (ALPHA - BETA * (here**2).sum(axis=1, keepdims=True)) * here
    force += A * (centre - swarm.embed(states[:2].T))
    excess = np.einsum(
        "ni,nij->nj", (ahead - behind) / (2 * step) - force, chart.tangents(states[:2].T)
    )
    assert np.abs(excess).max() < 1e-5 * np.abs(force).max()


SYMMETRIC = {
    "plane": (("u", "v", "0"), 3),
    "tilted plane": (("u + v", "v - 5", "2*u + 7"), 3),
    "polar plane": (("u*cos(v)", "u*sin(v)", "0"), 3),
    "sphere off the origin": (("3 + sin(u)*cos(v)", "sin(u)*sin(v) - 2", "cos(u)"), 3),
    "hemisphere": (("u", "v", "sqrt(1 - u**2 - v**2)"), 3),
    "cylinder": (("cos(u)", "sin(u)", "v"), 2),
    "trough": (("u", "v", "u**2"), 1),
    "thin torus": (("(100 + cos(u))*cos(v)", "(100 + cos(u))*sin(v)", "sin(u)"), 1),
    "helicoid": (("u*cos(v)", "u*sin(v)", "0.4*v"), 1),
    "cone": (("u*cos(v)", "u*sin(v)", "2*u"), 1),
    "bowl": (("u", "v", "(u**2 + v**2)/2"), 1),
    "faint bump": (("u", "v", "1e-4*exp(-u**2 - v**2)"), 1),
    "almost round bowl": (("u", "v", "u**2 + 1.00001*v**2"), 0),
    "ellipsoid": (("sin(u)*cos(v)", "1.1*sin(u)*sin(v)", "1.2*cos(u)"), 0),
}


@pytest.mark.parametrize("name", SYMMETRIC)
def test_symmetries_are_found_at_any_scale(name):
    embedding, count = SYMMETRIC[name]
    scaled = [
        f"size*({text.replace('u', '(u/unit)').replace('v', '(v/unit)')})" for text in embedding
    ]
    for size, unit in [(1, 1), (1e-6, 1), (1e6, 1e6), (1e3, 1e-5)]:
        chart = Chart(cs.Swarm(cs.Surface(("u", "v"), scaled), **DRIVE, size=size, unit=unit).model)
        motions = rigid_motions(chart, unit * np.array([0.3, 0.2]))
        assert len(motions) == count
        point = unit * np.array([[0.5, -0.6]])
        for matrix, offset in motions:
            velocity = matrix @ chart.positions(point)[0] + offset
            assert abs(chart.normals(point)[0] @ velocity) < 1e-9 * size


def test_names_of_the_users_choice():
    surface = cs.Surface(("t", "t_dot"), ("t", "t_dot", "Rx*t**2 + gamma*sin (E*pi*t_dot)*1e-3"))
    assert surface.parameters == ("E", "Rx", "gamma")
    model = cs.Swarm(surface, **DRIVE, Rx=1, gamma=2, E=3).model
    assert model.states == ("t", "t_dot", "t_dot_", "t_dot_dot")
    assert tuple(model.mean_fields) == ("Rx_", "Ry", "Rz")
    assert not model.forced


def test_sympy_expressions_give_the_same_surface():
    u, v, k = sympy.symbols("u v k")
    given = cs.Swarm(cs.Surface((u, v), sympy.Matrix([u, v, k * u * v])), **DRIVE, k=2)
    written = cs.Swarm(cs.Surface(("u", "v"), ("u", "v", "k*u*v")), **DRIVE, k=2)
    np.testing.assert_allclose(crowd(given)[1], crowd(written)[1])


def test_a_swarm_is_a_value():
    swarm = cs.Swarm("torus", c=0.25, b=1, **DRIVE)
    assert pickle.loads(pickle.dumps(swarm)) == swarm != swarm.replace(a=2)
    assert repr(swarm) == "Swarm('torus', a=1.3, alpha=0.4, beta=0.7, b=1.0, c=0.25)"
    assert swarm.model.positive == ("alpha", "beta", "b", "c")


def on(*embedding, angles=(), **parameters):
    return cs.Swarm(cs.Surface(("u", "v"), embedding, angles=angles), **DRIVE, **parameters)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: cs.Swarm("cilinder", **DRIVE, rho=1), "Did you mean 'cylinder'"),
        (lambda: cs.Swarm("cylinder", **DRIVE, rh0=1), "'rh0'.*Did you mean 'rho'"),
        (lambda: cs.Swarm("torus", **DRIVE, b=1), "needs a value for 'c'"),
        (lambda: cs.Swarm("sphere", **DRIVE, r=-1), "'r' must be positive"),
        (lambda: cs.Swarm("sphere", **DRIVE, r=np.nan), "'r' must be a finite"),
        (lambda: cs.Swarm("plane", a=-1, alpha=1, beta=1), "'a' must not be negative"),
        (lambda: cs.Swarm("plane", a=1, alpha=1, beta=0), "'beta' must be positive"),
        (lambda: on("u", "v"), "list of 3"),
        (lambda: on("u", "u", "u"), "does not use 'v'"),
        (lambda: on("u + v", "2*(u + v)", "sin(u + v)"), "degenerate"),
        (lambda: on("u", "k*v", "0", k=0), "degenerate"),
        (lambda: on("u", "v", "sqrt(-1 - u**2)"), "undefined"),
        (lambda: on("u", "v", "a*u"), "'a' is a parameter of the swarm"),
        (lambda: on("u", "v", "t*u"), "time"),
        (lambda: on("u", "v", "open('f')"), "embedding's z"),
        (lambda: on("u", "v", "0", angles=["w"]), "Unknown coordinate 'w'"),
        (lambda: on("u*cos(v)", "u*sin(v)", "v", angles=["v"]), "does not repeat"),
    ],
)
def test_bad_input_gets_one_line(attempt, message):
    with pytest.raises(cs.InputError, match=message) as caught:
        attempt()
    assert "\n" not in str(caught.value)
