"""Swarm speed against peers in the same run: `python benchmarks/swarm.py`.

Each pair of answers is checked before its times are compared. Times are process CPU time.
"""

import time

import numpy as np
from scipy.integrate import solve_ivp

import contswarm as cs

AGENTS, DURATION = 600, 100.0


def cpu_time(work, repeats=3):
    """The best time of several, and the result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def cylinder_slopes(_, flat, a, alpha, beta, rho):
    phi, z, phi_rate, z_rate = flat.reshape(4, -1)
    sine, cosine, pull = np.sin(phi), np.cos(phi), a / len(phi)
    drive = alpha - beta * rho**2 * phi_rate * phi_rate - beta * z_rate * z_rate
    around = drive * phi_rate + pull * sine.sum() * cosine - pull * cosine.sum() * sine
    return np.concatenate([phi_rate, z_rate, around, drive * z_rate + (pull * z.sum() - a * z)])


def sphere_slopes(_, flat, a, alpha, beta, r):
    theta, phi, theta_rate, phi_rate = flat.reshape(4, -1)
    sine, cosine, sin_phi, cos_phi = np.sin(theta), np.cos(theta), np.sin(phi), np.cos(phi)
    x, y, z = a / len(phi) * np.array([sine @ cos_phi, sine @ sin_phi, cosine.sum()])
    east = sine * phi_rate
    drive = alpha - beta * r**2 * (theta_rate * theta_rate + east * east)
    south = cosine * (east * phi_rate + x * cos_phi + y * sin_phi) - z * sine
    around = (y * cos_phi - x * sin_phi - 2 * cosine * theta_rate * phi_rate) / sine
    rates = [theta_rate, phi_rate, drive * theta_rate + south, drive * phi_rate + around]
    return np.concatenate(rates)


def torus_slopes(_, flat, a, alpha, beta, b, c):
    theta, phi, theta_rate, phi_rate = flat.reshape(4, -1)
    sine, cosine, sin_phi, cos_phi = np.sin(theta), np.cos(theta), np.sin(phi), np.cos(phi)
    arm = c + b * cosine
    x, y, z = a / len(phi) * np.array([arm @ cos_phi, arm @ sin_phi, b * sine.sum()])
    east = arm * phi_rate
    drive = alpha - beta * (b * b * theta_rate * theta_rate + east * east)
    over = (sine * (a * c - east * phi_rate - x * cos_phi - y * sin_phi) + z * cosine) / b
    around = (y * cos_phi - x * sin_phi + 2 * b * sine * theta_rate * phi_rate) / arm
    rates = [theta_rate, phi_rate, drive * theta_rate + over, drive * phi_rate + around]
    return np.concatenate(rates)


# The paper's first figure.
CASES = {
    "cylinder": ({"a": 2, "alpha": 0.5, "beta": 1, "rho": 0.8}, cylinder_slopes),
    "sphere": ({"a": 0.15, "alpha": 0.2, "beta": 5, "r": 1}, sphere_slopes),
    "torus": ({"a": 1, "alpha": 0.2, "beta": 1, "b": 0.9, "c": 1.5}, torus_slopes),
}


def simulation_row(surface, method):
    """From a uniform start. Our tolerance is tightened until our error is below the peer's."""
    parameters, slopes = CASES[surface]
    swarm = cs.Swarm(surface, **parameters)
    start = swarm.simulate(AGENTS, 1e-9, seed=1).states
    given = {"t_eval": [DURATION], "args": tuple(swarm.parameters.values())}

    def peer(method, tolerance):
        flat = start.T.ravel()
        run = solve_ivp(
            slopes, (0, DURATION), flat, method, rtol=tolerance, atol=tolerance, **given
        )
        return swarm.embed(run.y.reshape(4, -1)[:2].T)

    def ours(tolerance):
        return swarm.simulate(AGENTS, DURATION, start, samples=2, tolerance=tolerance).positions

    exact = peer("DOP853", 1e-13)
    peer_time, positions = cpu_time(lambda: peer(method, 1e-8))
    peer_error = np.abs(positions - exact).max()
    for tolerance in np.geomspace(1e-3, 1e-12, 37):
        if (error := np.abs(ours(tolerance) - exact).max()) <= peer_error:
            break
    assert error <= peer_error < 0.1, (error, peer_error)
    our_time, _ = cpu_time(lambda: ours(tolerance), 5)
    task = f"{AGENTS} agents on the {surface} to t={DURATION:g}"
    note = f"numpy under `solve_ivp` ({method}); error {peer_error:.0e}, ours {error:.0e}"
    return task, our_time, peer_time, note


def monodromy_multipliers(cycle, count):
    """The paper's method on the cylinder: 4N perturbations, integrated for a period.

    They are integrated all at once and linearised by hand, which favours the peer.
    """
    a, alpha, beta, rho = cycle.parameters.values()
    size = 4 * count

    def slopes(t, flat):
        phi, _, u, w = flat[:size].reshape(4, count, 1)
        d_phi, d_z, d_u, d_w = flat[size:].reshape(4, count, size)
        sine, cosine = np.sin(phi), np.cos(phi)
        drive = alpha - beta * (rho**2 * u * u + w * w)
        d_drive = -2 * beta * rho**2 * u * d_u - 2 * beta * w * d_w
        waves = np.hstack([sine, cosine])
        pull = a / count * waves @ (waves.T @ d_phi)
        pull -= a * (sine.mean() * sine + cosine.mean() * cosine) * d_phi
        d_around = drive * d_u + u * d_drive + pull
        d_along = drive * d_w + w * d_drive + a * (d_z.mean(axis=0) - d_z)
        base = cylinder_slopes(t, flat[:size], a, alpha, beta, rho)
        return np.concatenate([base, d_u, d_w, d_around, d_along], axis=None)

    start = np.append(cycle.states_at(np.arange(count) / count).T, np.eye(size))
    run = solve_ivp(
        slopes, (0, cycle.period), start, "DOP853", [cycle.period], rtol=1e-7, atol=1e-9
    )
    return np.linalg.eigvals(run.y[size:, 0].reshape(size, size))


def spectrum_rows():
    swarm = cs.Swarm("cylinder", a=0.34, alpha=2, beta=1, rho=1.94)
    # A fresh cycle for each timing, so that nothing remembered is measured.
    cycles = [swarm.milling_cycle() for _ in range(6)]
    cycle = cycles.pop()
    our_time, exponents = cpu_time(lambda: cycles.pop().exponents(), 5)
    peers = {
        "the 1200 x 1200 monodromy matrix": lambda: monodromy_multipliers(cycle, 300),
        "`splay_multipliers`, which integrates T/N": lambda: swarm.splay_multipliers(cycle, 300),
    }
    for note, peer in peers.items():
        peer_time, multipliers = cpu_time(peer, 1)
        for predicted in np.exp(cycle.period * np.asarray(exponents)[:4]):
            assert np.abs(multipliers - predicted).min() < 1e-5, (note, predicted)
        yield "collective spectrum, against N=300", our_time, peer_time, note


def scaling_rows():
    swarm = cs.Swarm("cylinder", **CASES["cylinder"][0])
    for count in (100, 1000, 10_000, 100_000):
        start = swarm.simulate(count, 1e-9, seed=1).states
        duration = max(20, 2e5 / count)
        seconds, run = cpu_time(lambda: swarm.simulate(count, duration, start, samples=2), 2)  # noqa: B023
        yield count, seconds / (count * run.steps), seconds / (count * duration)


def main():
    print("| Task | contswarm, ms | peer, ms | ratio | Peer |\n|---|---|---|---|---|")
    rows = [simulation_row(surface, method) for surface in CASES for method in ("RK45", "DOP853")]
    for task, ours, peer, note in [*rows, *spectrum_rows()]:
        print(f"| {task} | {1e3 * ours:.1f} | {1e3 * peer:.0f} | {peer / ours:.1f} | {note} |")
    print("\n| Agents | ns per agent and step | ns per agent and unit time |\n|---|---|---|")
    for count, per_step, per_time in scaling_rows():
        print(f"| {count:,} | {1e9 * per_step:.0f} | {1e9 * per_time:.0f} |")


if __name__ == "__main__":
    main()
