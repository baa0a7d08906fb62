"""Sweeps on local processes, executors and a Dask cluster, with failures and resumption."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import contswarm as cs
from contswarm.sweeping import Failure
from contswarm.sweeping.fingerprint import fingerprint

posix_only = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


@pytest.fixture
def other_thread():
    """A running thread, as in a notebook, which makes workers start afresh instead of forking."""
    stop = threading.Event()
    thread = threading.Thread(target=stop.wait)
    thread.start()
    yield
    stop.set()
    thread.join()


def run_script(folder, text):
    (folder / "script.py").write_text(text)
    command = [sys.executable, "script.py"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


def test_results_are_in_grid_order():
    offset = 100
    results = cs.sweep(lambda a, b: offset + a * b, {"a": np.array([1, 2]), "b": range(3, 6)})
    assert results == [103, 104, 105, 106, 108, 110]
    assert results.cases[1] == {"a": 1, "b": 4}
    assert results[-2:].cases == ({"a": 2, "b": 4}, {"a": 2, "b": 5})
    assert pickle.loads(pickle.dumps(results)) == results
    assert repr(results) == "<Sweep over a, b: 6 cases, 0 failed>"
    assert cs.sweep(lambda a, b=0: a + b, [{"a": 1}, {"a": 2, "b": 3}]) == [1, 5]


def test_exceptions_deaths_and_unsendable_results_cost_one_case_each(other_thread):
    def risky(a):
        if a == 1:
            os._exit(7)
        return threading.Lock() if a == 2 else 12 / a

    with pytest.warns(cs.ContswarmWarning, match="3 of 5 cases failed.*a=0: ZeroDivisionError"):
        results = cs.sweep(risky, {"a": range(5)}, workers=1)
    assert results[3:] == [4, 3]
    assert "in risky" in results[0].traceback
    assert "exit status 7" in results[1].reason
    assert "sent back" in results[2].reason
    assert [failure.case["a"] for failure in results.failures] == [0, 1, 2]


def test_models_go_out_and_trajectories_come_back():
    model = cs.Model({"x": "-k*x"}, {"k": 1}, initial={"x": 1})

    def decay(k):
        return cs.simulate(model, 1, parameters={"k": k})

    runs = cs.sweep(decay, {"k": [1, 2]})
    assert [run["x"][-1] for run in runs] == pytest.approx(np.exp([-1, -2]), rel=1e-6)
    before = fingerprint(decay)
    decay(1)  # Compiling the model does not make it another one.
    assert fingerprint(decay) == before
    model = cs.Model({"x": "-k*x^2"}, {"k": 1}, initial={"x": 1})
    assert fingerprint(decay) != before


def test_warnings_come_back_from_workers():
    with pytest.warns(cs.ContswarmWarning, match="a=1: stopped early"):
        cs.sweep(lambda a: warnings.warn("stopped early", stacklevel=1), {"a": [1]})


def test_workers_use_one_blas_thread():
    def threads(a):
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

    with threadpoolctl.threadpool_limits(2):
        assert cs.sweep(threads, {"a": [1]}) == [{1}]


@pytest.mark.parametrize("start", ["", "threading.Timer(0.5, int).start()"])
def test_script_without_a_main_guard(tmp_path, start):
    run = run_script(
        tmp_path,
        f"import threading, contswarm as cs\nprint('once')\n{start}\n"
        "class Box:\n    def __init__(self, a): self.a = a\n"
        "print([box.a for box in cs.sweep(lambda a: Box(a), {'a': [1, 2, 3]})])",
    )
    assert (run.stdout, run.stderr) == ("once\n[1, 2, 3]\n", "")


@posix_only
@pytest.mark.parametrize("how", [signal.SIGINT, getattr(signal, "SIGKILL", None)])
def test_interrupted_sweep_resumes_in_a_new_process(tmp_path, how):
    script = f"""
import os, pathlib, signal, time, contswarm as cs
signal.signal(signal.SIGINT, signal.default_int_handler)
SETTINGS = {{"power": 2, "names": {{"x", "y", "z"}}}}
def square(a):
    with open("calls", "a") as log:
        log.write(str(a))
    if a == 3 and not os.path.exists("stopped"):
        while len(list(pathlib.Path("out").glob("case*"))) < 2:
            time.sleep(0.01)
        open("stopped", "w").close()
        os.kill(os.getppid(), {int(how)})
        time.sleep(600)
    return a ** SETTINGS["power"]
print([r or None for r in cs.sweep(square, {{"a": [1, 2, 3, 4]}}, workers=1, out="out")])
"""
    first = run_script(tmp_path, script)  # Returns only once the sleeping worker has gone too.
    if how == signal.SIGINT:
        assert first.stdout == "[1, 4, None, None]\n"
        assert "interrupted after 2 of 4" in first.stderr
    assert run_script(tmp_path, script).stdout == "[1, 4, 9, 16]\n"
    assert (tmp_path / "calls").read_text() == "12334"


def test_folder_reuses_good_entries_only(tmp_path):
    def draw(a):
        return {"a": a, "noise": np.random.default_rng().random(3)}

    first = cs.sweep(draw, {"a": [1, 1, 2]}, out=tmp_path)
    wider = cs.sweep(draw, {"a": [3, 2, 1, 1]}, out=tmp_path)
    assert [result["a"] for result in wider] == [3, 2, 1, 1]
    assert [wider[k]["noise"][0] for k in (2, 3, 1)] == [result["noise"][0] for result in first]
    assert first[0]["noise"][0] != first[1]["noise"][0]
    entry = next(file for file in tmp_path.glob("*.h5") if cs.load(file)["a"] == 2)
    entry.write_bytes(entry.read_bytes()[:-1])
    with pytest.warns(cs.ContswarmWarning, match="damaged"):
        again = cs.sweep(draw, {"a": [2, 3]}, out=tmp_path)
    assert again[0]["noise"][0] != wider[1]["noise"][0]
    assert again[1]["noise"][0] == wider[0]["noise"][0]


def test_folder_of_another_sweep_is_refused(tmp_path):
    def scaled(settings):
        return lambda a: a * settings["factor"]

    cs.sweep(scaled({"factor": 2}), {"a": [1]}, out=tmp_path)
    for other in (scaled({"factor": 3}), lambda a: a):
        with pytest.raises(cs.InputError, match="different sweep"):
            cs.sweep(other, {"a": [1]}, out=tmp_path)
    (tmp_path / "sweep.json").unlink()
    assert cs.sweep(lambda a: a, {"a": [1, 5]}, out=tmp_path) == [2, 5]


def test_result_that_cannot_be_stored_is_still_returned(tmp_path):
    with pytest.warns(cs.ContswarmWarning, match="not stored"):
        assert cs.sweep(lambda a: slice(a), {"a": [1]}, out=tmp_path) == [slice(1)]


def test_thread_pool_needs_no_pickling():
    lock = threading.Lock()
    with ThreadPoolExecutor(2) as pool, pytest.warns(cs.ContswarmWarning):
        results = cs.sweep(lambda a: lock and 1 / a, {"a": [2, 0, 4]}, executor=pool)
    assert (results[0], type(results[1]), results[2]) == (0.5, Failure, 0.25)


def test_broken_process_pool_loses_one_case():
    pool = ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))
    with pool, pytest.warns(cs.ContswarmWarning):
        results = cs.sweep(lambda a: a or os._exit(1), {"a": [1, 0, 2]}, executor=pool)
    assert [result or None for result in results] == [1, None, 2]


def test_dask_cluster_with_workers_killed(tmp_path):
    distributed = pytest.importorskip("distributed")

    def square(a):
        if a == 4 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        time.sleep(0.02)
        return a * a if a != 7 else 1 / 0

    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path),
        scheduler_kwargs={"allowed_failures": 1, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        with pytest.warns(cs.ContswarmWarning, match="1 of 10 cases failed"):
            results = cs.sweep(square, {"a": range(1, 11)}, executor=client, out=tmp_path / "out")
        assert (tmp_path / "killed").exists()
        assert [result or None for result in results] == [1, 4, 9, 16, 25, 36, None, 64, 81, 100]
        assert len(list((tmp_path / "out").glob("*.h5"))) == 9
        with pytest.warns(cs.ContswarmWarning, match="KilledWorker"):
            results = cs.sweep(lambda a: a or os._exit(1), {"a": [1, 0, 2, 3]}, executor=client)
        assert [result or None for result in results] == [1, None, 2, 3]
        client.wait_for_workers(2, timeout=60)  # dask cannot close while it restarts one


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({}, {}, "must map names"),
        ({"a": 1}, {}, "list of values"),
        ({"a": "abc"}, {}, "list of values"),
        ({"a": []}, {}, "no values"),
        ({"b": [1]}, {}, "cannot be called"),
        ({"a": range(10**4), "b": range(10**4)}, {}, "limit"),
        ({"a": [threading.Lock()]}, {}, "cannot be sent"),
        ({"a": [1]}, {"workers": 0}, "workers must be"),
        ({"a": [1]}, {"executor": "cluster"}, "executor must be"),
    ],
)
def test_bad_input(grid, options, message):
    with pytest.raises(cs.InputError, match=message):
        cs.sweep(lambda a: a, grid, **options)
