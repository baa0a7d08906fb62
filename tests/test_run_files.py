"""Run files and the `contswarm` command."""

import csv
import math
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mutations import mutations

import contswarm as cs
from contswarm.cli import main
from contswarm.running.plan import read_plan

PROBLEMS = Path(__file__).parents[1] / "problems"
CYLINDER = (PROBLEMS / "cylinder_snpo.toml").read_text(encoding="utf-8")
# Cycles of radius r have mu = r^4 - k r^2, and fold at mu = -k^2/4.
BAUTIN = """\
[model]  # café
parameters = { mu = -1, k = 1 }
[model.equations]
x = "(mu + k*(x^2 + y^2) - (x^2 + y^2)^2)*x - y"
y = "(mu + k*(x^2 + y^2) - (x^2 + y^2)^2)*y + x"

[stages.rest]
do = "find_equilibrium"

[stages.steady]
do = "follow"
from = "rest"
parameter = "mu"
bounds = [-2, 1]

[stages.cycles]
do = "switch"
from = "steady.HB1"
"""
FIGURE = '[figures.diagram]\nof = ["steady", "cycles"]\n'
GRID = BAUTIN + FIGURE + "[grid]\nk = [1, 2]\n"
OUT = Path("job_results")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(text, *arguments):
    Path("job.toml").write_text(text, encoding="utf-8")
    return main(["run", "job.toml", *arguments])


def rows(name):
    with open(OUT / name, newline="") as stream:
        return list(csv.DictReader(stream))


def files():
    return {path.name: path.read_bytes() for path in OUT.iterdir()}


def test_a_run_prints_and_writes_what_show_reads(capsys):
    assert run(BAUTIN + FIGURE) == 0
    printed = capsys.readouterr()
    [line] = [line.split() for line in printed.out.splitlines() if line.startswith("  LP1")]
    assert [float(word) for word in line[1:]] == pytest.approx([-1 / 4, 2 * math.pi, 0])
    assert set(files()) == {"results.h5", "rest.csv", "steady.csv", "cycles.csv", "diagram.png"}
    [fold] = [row for row in rows("cycles.csv") if row["label"] == "LP1"]
    assert float(fold["max(x)"]) == pytest.approx(0.5**0.5)
    assert main(["show", str(OUT / "results.h5")]) == 0
    assert capsys.readouterr().out in printed.out


def test_show_takes_the_folder_of_a_run(capsys):
    OUT.mkdir()
    cs.save(1, OUT / "mine.h5")
    assert main(["show", str(OUT)]) == 2
    assert "no results.h5" in (error := capsys.readouterr().err) and "mine.h5" in error
    cs.save("unfinished", OUT / "results.partial.h5")
    assert main(["show", str(OUT)]) == 0
    assert "unfinished" in (printed := capsys.readouterr()).out and "not finish" in printed.err
    cs.save("complete", OUT / "results.h5")
    assert main(["show", str(OUT)]) == 0
    assert "complete" in (printed := capsys.readouterr()).out and "later run" in printed.err


def test_help_and_version_load_nothing_heavy():
    for option, expected in (("--help", "show"), ("--version", cs.__version__)):
        command = [sys.executable, "-X", "importtime", "-m", "contswarm", option]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        assert expected in done.stdout and "numpy" not in done.stderr


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("alpha = 0.5, beta = 1, rho", "alpah = 0.5, beta = 1, rho", "Did you mean 'alpha'"),
        ("rho = 1.2", "rho = -1.2", "'rho' must be positive"),
        ("rho = 1.2", "rho = nan", "rho must be a finite number"),
        ("rho = 1.2", "rho = 1.2D0", "exponent with e"),
        ("rho = 1.2", 'rho = "1.2"', "rho must be a real number"),
        ('"cylinder"', '"cilinder"', "Did you mean 'cylinder'"),
        ('"cylinder"', "“cylinder”", "plain quotes"),
        ("[swarm]", "[swarms]", "Did you mean 'swarm'"),
        ("bounds = [1, 20]", "bonds = [1, 20]", "stages.snpo_curve: Unknown key 'bonds'"),
        ("bounds = [0.6, 1.3]", "", "needs the key 'bounds'"),
        ("[0.6, 1.3]", "[-0.6, 1.3]", "rho must be positive"),
        ("[0.6, 1.3]", "[0.6, nan]", "bounds must be a finite number"),
        ("[0.6, 1.3]", "[0.6, 1.3]\ndegree = 9", "degree must be a whole number from 2 to 7"),
        ("[0.6, 1.3]", '[0.6, 1.3]\nevents = { e = "open(1)" }', "open"),
        ("[0.6, 1.3]", '[0.6, 1.3]\nstop_at = "fold"', "Cannot stop at 'fold'"),
        ('parameter = "rho"', 'parameter = "roh"', "Unknown parameter 'roh'"),
        ("branch.SNpo1", "branch.SNPO1", "Unknown label 'SNPO1'"),
        ("branch.SNpo1", "branch", "needs a point"),
        ('from = "cycle"', 'from = "pair.0"', "Unknown earlier stage 'pair'"),
        ('do = "at"', 'do = "att"', "Did you mean 'at'"),
        ('y = "period"', 'y = "perod"', "Did you mean 'period'"),
        ("[figures.pair]", '[figures."../pair"]', "not a name"),
        ("[swarm]", "[grid]\nrho = [1, -1]\n[swarm]", "'rho' must be positive"),
        ("[swarm]", "[grid]\nrho = [1, 2, 1]\n[swarm]", "the case rho=1 twice"),
        ("[swarm]", f"[grid]\nrho = {[1] * 101}\na = {[1] * 100}\n[swarm]", "limit of 10000"),
        ("[swarm]", "[settings.full.stages.cycle]\nnaer = 1\n[swarm]", "setting 'full'"),
        ("[swarm]", "a" + ".a" * 9999 + " = 1\n[swarm]", "nested too deeply"),
        ("rho = 1.2", "rho = " + "[" * 9999, "nested too deeply"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_file_gets_one_line_before_any_work(old, new, cause, capsys):
    assert old in CYLINDER
    assert run(CYLINDER.replace(old, new)) == 2
    printed = capsys.readouterr()
    assert cause in printed.err and printed.err.count("\n") == 1
    assert not printed.out and not OUT.exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_any_editors_file_is_the_same_plan(encoding):
    Path("plain.toml").write_text(BAUTIN, encoding="utf-8")
    Path("other.toml").write_bytes(BAUTIN.replace("\n", "\r\n").encode(encoding))
    assert read_plan("other.toml") == read_plan("plain.toml")


def test_a_guess_at_the_code_page_of_a_title_is_announced():
    Path("job.toml").write_bytes(('title = "α"\n' + BAUTIN.replace("é", "e")).encode("cp1253"))
    with pytest.warns(cs.ContswarmWarning, match="not UTF-8"):
        read_plan("job.toml")


def test_mutated_files_give_a_plan_or_one_line():
    samples = [CYLINDER, GRID, (PROBLEMS / "josephson.toml").read_text(encoding="utf-8")]
    values = ["nan", "-1", "1e999", "[]", "{}", '""', "true", "[[1]]", "2020-01-01", '"branch.9"']
    texts = list(mutations(samples, [*values, *'[]{}=.,"\n', "9**9**9"], 300, seed=1))
    for sample in samples:  # Wrong values in good syntax reach further in.
        lines = sample.split("\n")
        for i in (i for i, line in enumerate(lines) if " = " in line and line[0] != "#"):
            changed = (f"{lines[i].split(' = ')[0]} = {value}" for value in values)
            texts += ["\n".join([*lines[:i], line, *lines[i + 1 :]]) for line in changed]
    accepted = 0
    for text in texts:
        Path("job.toml").write_text(text, encoding="utf-8")
        try:
            accepted += bool(read_plan("job.toml").stages)
        except cs.InputError as error:
            assert "\n" not in str(error)
    assert 20 < accepted < len(texts) / 2


def test_named_settings_override_keys(capsys):
    text = BAUTIN + "[settings.quick.model.parameters]\nk = 0.5\n"
    text += "[settings.full.model.parameters]\nk = 2\n"
    for arguments, fold in (([], -1 / 16), (["--full"], -1), (["--setting", "full"], -1)):
        assert run(text, *arguments) == 0
        assert cs.load(OUT / "results.h5")["cycles"]["LP1"].parameters["mu"] == pytest.approx(fold)
    assert run(text, "--setting", "ful") == 2
    assert "Did you mean 'full'" in capsys.readouterr().err


def test_files_beside_the_run_file_events_and_simulation():
    Path("inputs").mkdir()
    growth = "g=mu+x^2+y^2-(x^2+y^2)^2"
    Path("inputs/m.ode").write_text(f"par mu=5\n{growth}\nx'=g*x-y\ny'=g*y+x\ndone\n")
    t = np.linspace(0, 2 * np.pi, 40)
    samples = np.c_[t, 0.45 * np.cos(t), 0.45 * np.sin(t)]
    np.savetxt("inputs/orbit.csv", samples, delimiter=",", header="t,x,y", comments="")
    Path("inputs/job.toml").write_text("""
        model = { ode = "m.ode", parameters = { mu = -0.16 } }
        [stages]
        inner = { do = "find_cycle", table = "orbit.csv" }
        lap = { do = "simulate", start = "inner", duration = 3, samples = 4 }
        [stages.branch]
        do = "follow"
        from = "inner"
        parameter = "mu"
        bounds = [-1, -0.01]
        direction = -1
        events = { root = "mu^2 - 0.04" }
        stop_at = "root"
    """)
    assert main(["run", "inputs/job.toml"]) == 0
    results = cs.load(OUT / "results.h5")
    assert results["inner"].stable is False
    assert results["lap"]["x"] ** 2 + results["lap"]["y"] ** 2 == pytest.approx(0.2, rel=1e-5)
    assert results["branch"][-1].parameters["mu"] == pytest.approx(-0.2)


def test_a_swarm_on_the_users_surface():
    text = """
        [swarm]
        surface = { coordinates = ["u", "v"], embedding = ["u", "v", "k*u"] }
        parameters = { a = 1, alpha = 0.5, beta = 1, k = 0.3 }
        [stages]
        ring = { do = "milling_cycle", parameters = { a = 4 } }
        agents = { do = "simulate_swarm", start = "ring", agents = 12, duration = 2, samples = 3 }
        more = { do = "simulate_swarm", start = "agents", agents = 12, duration = 2, samples = 3 }
        [figures]
        centre = { of = "more" }
    """
    assert run(text) == 0
    results = cs.load(OUT / "results.h5")
    assert results["ring"].period == pytest.approx(math.pi)
    radii = np.linalg.norm(results["more"].positions - results["more"].center[-1], axis=1)
    assert radii == pytest.approx(math.sqrt(0.5 / 4), rel=1e-3)


def test_a_failed_stage_keeps_the_others_and_the_earlier_run(capsys):
    assert run(BAUTIN + FIGURE) == 0
    before = files()
    later = '[stages.later]\ndo = "at"\nfrom = "steady"\nwhere = { mu = 0.5 }\n'
    assert run(BAUTIN.replace("HB1", "HB2") + later + FIGURE) == 1
    assert "Stage 'cycles' failed: Unknown label 'HB2'" in capsys.readouterr().err
    assert before.items() <= files().items()
    assert list(cs.load(OUT / "results.partial.h5")) == ["rest", "steady", "later"]
    assert run(BAUTIN + later + FIGURE) == 0
    assert not list(OUT.glob("*partial*"))


def test_a_warning_is_one_line(capsys):
    assert run(BAUTIN + "max_steps = 3\n") == 0
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith("contswarm: warning: The branch stopped") and "max_steps" in line


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(("name", "status"), [("SIGKILL", -9), ("SIGINT", 130)])
def test_a_stopped_run_leaves_its_finished_stages(name, status):
    assert run(BAUTIN) == 0
    before = files()
    endless = '[stages.slow]\ndo = "switch"\nfrom = "steady.HB1"\n'
    Path("job.toml").write_text(BAUTIN + endless + "max_step = 1e-5\nmax_steps = 1000000", "utf-8")
    with subprocess.Popen(
        [sys.executable, "-m", "contswarm", "run", "job.toml"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(line for line in process.stdout if line.startswith("cycles:"))
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.3)
        process.send_signal(getattr(signal, name))
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == status
    assert before.items() <= files().items()
    saved = cs.load(OUT / "results.partial.h5")
    assert saved["cycles"]["LP1"].parameters["mu"] == pytest.approx(-1 / 4)
    assert "slow" not in saved or saved["slow"].stop_reasons == ("interrupted",)


def test_a_full_disk_leaves_the_earlier_run(capsys):
    resource = pytest.importorskip("resource")
    assert run(BAUTIN) == 0
    before, limits = files(), resource.getrlimit(resource.RLIMIT_FSIZE)
    Path("job.toml").write_text(BAUTIN.replace("k = 1", "k = 2"), encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "contswarm", "run", "job.toml"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, limits[1])),
    )
    assert done.returncode == 1 and "Cannot write" in done.stderr and "Traceback" not in done.stderr
    assert before.items() <= files().items()


def check_grid():
    results = cs.load(OUT / "results.h5")
    for k in (1, 2):
        assert results[f"k={k}"]["cycles"]["LP1"].parameters["mu"] == pytest.approx(-k * k / 4)
    folds = [row for row in rows("cycles.csv") if row["label"] == "LP1"]
    assert [(row["k"], round(float(row["mu"]), 6)) for row in folds] == [
        ("1.0", -0.25),
        ("2.0", -1),
    ]
    assert (OUT / "diagram.png").exists() and not list(OUT.glob("*partial*"))


def test_a_grid_survives_a_failed_case(capsys):
    fold = '[stages.fold]\ndo = "simulate"\nstart = "cycles.LP1"\nduration = 1\n'
    assert run(GRID.replace("[1, 2]", "[1, -1]") + fold) == 1
    assert "k=-1: Stage 'fold' failed" in capsys.readouterr().err
    assert [len(case) for case in cs.load(OUT / "results.partial.h5").values()] == [4, 3]
    assert run(GRID + fold) == 0
    check_grid()


def test_a_grid_runs_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert run(GRID, "--scheduler", cluster.scheduler_address) == 0
        assert cluster.scheduler.n_tasks >= 2
    check_grid()
