"""The paper's six figures at a small setting, against values from outside the engine."""

import csv
import functools
import json
import math
from pathlib import Path

import numpy as np
import pytest

import contswarm as cs
from contswarm.cli import main
from contswarm.running.plan import read_plan
from contswarm.swarm import theory

ROOT = Path(__file__).parents[1]
REFERENCE = json.loads((ROOT / "tests/reference/swarm.json").read_text())
BOWL = cs.Surface(("u", "v"), ("u", "v", "k*(u**2 + v**2)/2"))
pytestmark = pytest.mark.filterwarnings("error")

SMALL = {
    1: """
        sphere.agents = 100
        cylinder.agents = 100
        torus.agents = 100
        sphere_points.over.r = 1.5
        cylinder_points.over.rho = 0.8
        torus_points.over.b = 0.9
        torus_uniform_points = { over.b = 0.9, duration = 500 }
    """,
    2: """
        one_way.over = { alpha = 0.2, r = 1 }
        both_ways.over = { alpha = 0.2, r = 1 }
    """,
    3: """
        transitions.over = [{ alpha = 0.5, rho = 0.75 }, { alpha = 2, rho = 3 }]
        two_way_hopf = { over.alpha = 2, bounds = [0.39, 2], second_bounds = [1.9, 2] }
        two_way_transitions.over.rho = 1.94
    """,
    4: "simulation.over = { a = 2, rho = 0.8 }",
    5: "transitions.over = { alpha = 0.4, c = 0.25 }",
    6: "",
}


def problem(number):
    [path] = (ROOT / "problems").glob(f"paper_{number}_*.toml")
    return path


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    @functools.cache
    def solve(number):
        folder = tmp_path_factory.mktemp(f"figure{number}")
        file, text = folder / "small.toml", problem(number).read_text("utf-8")
        file.write_text(f"{text}\n[settings.small.stages]\n{SMALL[number]}", "utf-8")
        assert main(["run", str(file), "--setting", "small", "--out", str(folder)]) == 0
        assert len(list(folder.glob("*.png"))) == 1 and not list(folder.glob("*partial*"))
        return cs.load(folder / "results.h5") | {"folder": folder}

    return solve


def reference_points(surface, kind):
    """The parameters of every such point in the reference."""
    return [
        branch["start"] | {branch["free"]: point["value"], "harmonic": point.get("harmonic")}
        for branch in REFERENCE["branches"]
        for point in branch["points"]
        if (branch["surface"], point["kind"]) == (surface, kind)
    ]


def reference_rho(kind, a, alpha):
    points = reference_points("cylinder", kind)
    [rho] = [point["rho"] for point in points if (point["a"], point["alpha"]) == (a, alpha)]
    return pytest.approx(rho, rel=1e-6)


def assert_on_curves(curves, points, name):
    assert points
    for point in points:
        curve = curves[f"alpha={point['alpha']}"]
        found = [each.parameters[name] for each in curve.at(a=point["a"])]
        found = found or [curve[end].parameters[name] for end in (0, -1)]
        assert pytest.approx(point[name], rel=1e-6) in found


@pytest.mark.parametrize("number", SMALL)
def test_the_full_setting_has_the_papers_sizes(number):
    stages = [
        step for step in read_plan(problem(number), "full").stages if "agents" in step.options
    ]
    assert stages
    for step in stages:
        assert step.options["agents"] == (600 if "duration" in step.options else 300)
        if "duration" in step.options and step.name not in ("torus", "torus_points"):
            assert step.options["duration"] == 10_000


def test_figure_1_agents_lie_on_the_predicted_cycles(solved):
    results = solved(1)
    for name in ("sphere", "cylinder", "torus"):
        run, cycles = results[name]["run"], results[name]["cycles"]
        states = np.vstack([cycle.states_at(np.linspace(0, 1, 1000)) for cycle in cycles])
        gaps = np.linalg.norm(run.positions[:, None] - run.swarm.embed(states[:, :2]), axis=2)
        assert gaps.min(axis=1).max() < 0.02
    height = theory.sphere_ring(a=0.15, alpha=0.2, beta=5, r=1.5).height
    assert results["sphere_points"]["center_distance"] == pytest.approx([height], rel=1e-4)
    cylinder, torus = (REFERENCE["cycles"][index]["center_x"] for index in (0, 3))
    assert results["cylinder_points"]["axis_distance"] == pytest.approx([cylinder], rel=1e-3)
    assert results["torus_points"]["axis_distance"] == pytest.approx([torus], rel=1e-5)
    assert results["torus_uniform_points"]["axis_distance"][0] < 0.6


def test_figure_2_has_the_hopf_curves_of_the_closed_form(solved):
    results = solved(2)
    assert list(results["hopf"]) == ["alpha=0.05", "alpha=0.2", "alpha=0.4"]
    with open(results["folder"] / "hopf.csv", newline="") as stream:
        rows = list(csv.DictReader(stream))
    nu = [float(row["alpha"]) / (5 * float(row["a"]) * float(row["r"]) ** 2) for row in rows]
    assert nu == pytest.approx([3 / 8] * sum(map(len, results["hopf"].values())), rel=1e-8)
    hopf = theory.sphere_hopf(alpha=0.2, beta=5, r=1)
    assert results["one_way"]["a"] == pytest.approx([hopf], rel=0.03)
    assert 1.03 * hopf < results["both_ways"]["a"][0] < 1.12 * hopf
    assert results["both_ways"]["predicted_a"] == pytest.approx([0.11600629], rel=1e-7)
    assert (results["one_way"]["agents"], results["one_way"]["duration"]) == ([24], [3000])
    frequency = results["hopf"]["alpha=0.2"].at(r=1)[0].frequency
    assert frequency == pytest.approx(3 * math.sqrt(hopf) / 4, rel=1e-6)


def test_figure_3_passes_through_the_reference_points(solved):
    results, hopf = solved(3), reference_points("cylinder", "HB")
    assert_on_curves(results["hopf"], [p for p in hopf if p["harmonic"] == 1], "rho")
    assert_on_curves(results["earlier_hopf"], [p for p in hopf if p["harmonic"] == 2], "rho")
    assert_on_curves(results["snpo"], reference_points("cylinder", "SNpo"), "rho")
    # The reference has no point at rho = 0.75, but its curve is nearly a power law.
    logs = np.log([(p["rho"], p["a"]) for p in hopf if p["alpha"] == 0.5])
    narrow = np.exp(np.polynomial.Polynomial.fit(*logs.T, 3)(np.log(0.75)))
    [wide] = [p["a"] for p in hopf if (p["alpha"], p["rho"]) == (2, 3)]
    assert results["transitions"]["a"] == pytest.approx([narrow, wide], rel=0.03)
    assert results["two_way_transitions"]["predicted_a"] == pytest.approx([0.424273652], rel=1e-7)
    assert results["two_way_transitions"]["a"] == pytest.approx([0.424273652], rel=0.06)
    mode = results["mode"]
    exponent = REFERENCE["cycles"][2]["exponents"][0]
    assert [mode["growth_rate"][0], mode["frequency"][0]] == pytest.approx(exponent, rel=1e-6)
    assert np.abs(np.fft.rfft(mode["Re(z)"])).argmax() == 1
    stable, unstable = results["pair"]
    cycle, partner = REFERENCE["cycles"][0], REFERENCE["unstable_partner"]
    for found, expected, largest in (
        (stable, cycle, math.hypot(*cycle["multipliers"][0])),
        (unstable, partner, partner["largest_multiplier"]),
    ):
        assert found.period == pytest.approx(expected["period"], rel=1e-7)
        assert found.center[0] == pytest.approx(expected["center_x"], rel=1e-7)
        assert abs(found.multipliers[0]) == pytest.approx(largest, rel=1e-6)


def test_figure_4_has_both_folds(solved):
    results = solved(4)
    table = {name: np.array(column) for name, column in results["first_harmonic"].items()}
    for fold in REFERENCE["first_harmonic_folds"]:
        lowest = table["rho"][table["a"] == fold["a"]].min()
        assert lowest == pytest.approx(fold["rho"], rel=1e-7)
        branch = results["exact"][f"a={fold['a']}"]
        for kind in ("HB", "SNpo", "LP"):
            assert branch[f"{kind}1"].parameters["rho"] == reference_rho(kind, fold["a"], 0.5)
    branch = results["exact"]["a=2"]
    # The partner turns again where one multiplier of the full system crosses.
    assert abs(crossings(branch, "LP2", 2e-3)) == 1
    amplitude = branch.at(rho=0.8)[0].sample(2000)["z"].max()
    assert results["simulation"]["amplitude"] == pytest.approx([amplitude], rel=1e-3)
    highest = branch.table()["max(z)"]
    assert results["exact_amplitudes"]["amplitude"][: len(branch)] == pytest.approx(highest, 1e-5)


def test_figure_5_passes_through_the_reference_points(solved):
    results = solved(5)
    assert_on_curves(results["hopf"], reference_points("torus", "HB"), "c")
    assert results["transitions"]["a"] == pytest.approx([0.1683501124], rel=0.03)
    # The ring drifts even at the Hopf point, and so the full system has one multiplier outside.
    cycle = results["hopf"]["alpha=0.2"].at(c=0.25)[0]
    largest = cs.Swarm("torus", **cycle.parameters).splay_multipliers(cycle, 31)[0]
    assert largest.real > 1.001
    assert largest == pytest.approx(np.exp(cycle.exponents()[0] * cycle.period), rel=1e-6)


def test_figure_6_has_the_reference_multipliers(solved):
    results = solved(6)
    for name, index in (("hopf_multipliers", 2), ("snpo_multipliers", 1)):
        cycle, moduli = REFERENCE["cycles"][index], np.array(results[name]["modulus"])
        assert len(moduli) == 240
        assert moduli[0] == pytest.approx(math.exp(cycle["exponents"][0][0] * cycle["period"]))
        assert np.isclose(moduli, math.hypot(*cycle["multipliers"][0]), rtol=1e-4).sum() > 45
    repeated = REFERENCE["cycles"][1]["multipliers"][0][0]
    assert results["near_snpo"].multipliers[0] == pytest.approx(repeated, rel=1e-6)


def outside(swarm, cycle, agents=31):
    return int((np.abs(swarm.splay_multipliers(cycle, agents)) > 1 + 1e-5).sum())


def crossings(branch, label, distance=2e-4):
    """How many multipliers of 31 agents leave the unit circle at a point, as rho or T falls."""
    point = branch[label]
    rho = point.parameters["rho"]
    name, value = ("period", point.period) if point.kind == "LP" else ("rho", rho)
    sides = [
        min(
            branch.at(**{name: value + step}),
            key=lambda c: abs(c.period - point.period) + abs(c.parameters["rho"] - rho),
        )
        for step in (distance, -distance)
    ]
    before, after = (outside(cs.Swarm("cylinder", **c.parameters), c) for c in sides)
    return after - before


def test_each_label_on_the_cylinder_is_a_crossing_of_the_full_system():
    swarm = cs.Swarm("cylinder", a=2, alpha=0.5, beta=1, rho=0.8)
    branch = cs.follow(swarm.milling_cycle(), "rho", (0.6, 0.8))
    # At the SNpo all 31 patterns cross, but for the 7 of harmonics -3 to 3 that R may shift.
    rises = {"HB": [2], "SNpo": range(31 - 7, 32), "BP": [1], "LP": [1]}
    points = branch.special()[1:7]
    assert {point.kind for point in points} == set(rises)
    for point in points:
        assert crossings(branch, point.label) in rises[point.kind]


@pytest.mark.parametrize(("a", "start"), [(2, 1.5), (5, 1.1)])
def test_under_strong_propulsion_a_hopf_point_precedes_the_snpo_and_no_fold_follows(a, start):
    cycle = cs.Swarm("cylinder", a=a, alpha=2, beta=1, rho=start).milling_cycle()
    branch = cs.follow(cycle, "rho", (0.45, start))
    assert branch["HB1"].parameters["rho"] > branch["SNpo1"].parameters["rho"]
    assert branch["SNpo1"].parameters["rho"] == reference_rho("SNpo", a, 2)
    assert crossings(branch, "HB1") == 2
    assert not branch.special("LP") and branch["HB1"].harmonic == 2


def test_the_slow_instabilities_have_the_reference_rates():
    cylinder, torus = (REFERENCE["cycles"][index] for index in (0, 3))
    for case, harmonics, rate in (
        (cylinder, 5, cylinder["exponent_harmonic_5"][0]),
        (torus, 3, torus["exponents"][0][0]),
    ):
        cycle = cs.Swarm(case["surface"], **case["parameters"]).milling_cycle()
        assert cycle.exponents(harmonics)[0].real == pytest.approx(rate, rel=1e-5, abs=1e-8)


def test_the_spheres_uniform_mode_is_not_a_repeated_one():
    swarm = cs.Swarm("sphere", a=0.15, alpha=0.2, beta=5, r=1)
    ring, polynomials = swarm.milling_cycle(), theory.sphere_polynomials(**swarm.parameters)
    uniform, repeated = (p.roots().real.min() for p in (polynomials.uniform, polynomials.repeated))
    assert ring.exponents(0)[-1].real == pytest.approx(uniform, rel=1e-6)
    assert ring.log_multipliers[-1].real / ring.period == pytest.approx(repeated, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "bounds", "hopf"), [("k", (-1, 3), math.sqrt(1.2)), ("a", (0.01, 20), 0.075)]
)
def test_the_bowls_ring_has_only_the_hopf_point_of_its_touching_sphere(name, bounds, hopf):
    swarm = cs.Swarm(BOWL, a=1, alpha=0.5, beta=1, k=0.3)
    branch = cs.follow(swarm.milling_cycle(), name, bounds)
    assert sorted(point.kind for point in branch.special()) == ["EP", "EP", "HB"]
    assert branch["HB1"].parameters[name] == pytest.approx(hopf, rel=1e-7)
    sides = [branch.at(**{name: hopf * factor})[0] for factor in (0.99, 1.01)]
    assert {cycle.stable: outside(swarm, cycle, 12) for cycle in sides} == {True: 0, False: 2}


def test_the_bowls_tilts_are_neutral_and_the_drift_is_cubic():
    swarm = cs.Swarm(BOWL, a=1, alpha=0.5, beta=1, k=0.3)
    cycle = swarm.milling_cycle()
    # One for each harmonic of bunching, of which the two tilts are the first.
    assert np.isclose(swarm.splay_multipliers(cycle, 12), 1, rtol=0, atol=1e-8).sum() == 12
    assert cycle.stable
    touching = cs.Swarm("sphere", a=1, alpha=0.5, beta=1, r=math.sqrt(0.5 + 1 / 0.3**2))
    spectra = (np.sort(c.exponents().real) for c in (cycle, touching.milling_cycle()))
    assert next(spectra) == pytest.approx(next(spectra), abs=1e-8)
    drifts = []
    for distance in (0.05, 0.1):
        start = cycle.states_at(np.arange(24) / 24) + np.array([distance, 0, 0, 0])
        _, middle, end = np.hypot(*swarm.simulate(24, 2000, start, samples=3).center.T[:2])
        drifts.append(end - middle)
    assert drifts[0] > 0 and drifts[1] / drifts[0] == pytest.approx(2**3, rel=0.04)


SCAN = """
[swarm]
surface = "sphere"
parameters = { a = 0.5, alpha = 0.2, beta = 5, r = 1 }
[stages.points]
do = "simulated_milling"
start = "cycle"
agents = 8
duration = 10
"""


def run(folder, text, *options):
    (folder / "scan.toml").write_text(text, "utf-8")
    return main(["run", str(folder / "scan.toml"), "--out", str(folder / "out"), *options])


def test_a_scan_resumes_from_its_finished_cases(tmp_path, capsys):
    text, stamps = SCAN + "over = { r = [1, 0.1] }", []
    for _ in range(2):
        assert run(tmp_path, text) == 1
        assert "r=0.1: ConvergenceError: No milling ring" in capsys.readouterr().err
        kept = (tmp_path / "out").glob("cases.partial-*/**/*.h5")
        stamps.append({path: path.stat().st_mtime_ns for path in kept})
    assert stamps[0] and stamps[0] == stamps[1]


def test_a_transition_that_is_not_bracketed_is_reported_and_not_drawn(tmp_path, capsys):
    text = problem(5).read_text("utf-8") + "[settings.lost.stages]\nhopf.over.alpha = 0.2\n"
    text += "transitions = { over = { alpha = 0.2, c = 0.25 }, factors = [1.2, 1.5] }"
    assert run(tmp_path, text, "--setting", "lost") == 0
    assert "No transition was found. The milling state still returns" in capsys.readouterr().err
    assert np.isnan(cs.load(tmp_path / "out/results.h5")["transitions"]["a"]).all()


def test_a_scan_runs_on_a_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        address = cluster.scheduler_address
        assert run(tmp_path, SCAN + "over = { r = [1, 2] }", "--scheduler", address) == 0
        assert cluster.scheduler.n_tasks >= 2
    heights = cs.load(tmp_path / "out/results.h5")["points"]["center_distance"]
    assert heights == pytest.approx(np.sqrt(np.array([1, 4]) - 0.08), rel=1e-4)


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("over = { rho = [1, 2] }", "rho"),
        ("over = { r = [1, -2] }", "positive"),
        ("over = { a = [1, -2] }", "negative"),
        ("over = { r = [1, 1] }", "twice"),
        ("over = [{ r = 1 }, { a = 1 }]", "same parameters"),
        ("parameters = { self = 1 }", "self"),
        ("[grid]\nr = [1, 2]", "[grid]"),
        ('[figures.f]\nkind = "layers"\nx = "r"\nlayers = { of = "points" }', "Give y"),
        ('[figures.f]\nkind = "panels"\npanels = { kind = "agents", of = "points" }', "snapshot"),
    ],
)
def test_a_bad_scan_is_refused_before_any_work(tmp_path, capsys, addition, message):
    assert run(tmp_path, SCAN + addition) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()
