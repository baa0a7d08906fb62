"""A kernel reads its arguments as they are, and runs whatever becomes of its compiler."""

import gc
import json
import os
import pickle
import shutil
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from sample_kernels import Pair, Swapped, clear, corner, echo, first_of, ramp

from contswarm import cache
from contswarm.numerics import kernel
from contswarm.numerics.compiling import forecast, processes
from contswarm.numerics.compiling.loading import version_key
from contswarm.numerics.compiling.signatures import form_of

posix_only = pytest.mark.skipif(os.name != "posix" or not shutil.which("ps"), reason="needs POSIX")
GRID = np.arange(12.0).reshape(3, 4)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.fixture(autouse=True)
def nothing_falls_back():
    yield
    assert not [name for name in kernel.unstored if name.startswith("sample_kernels")]


def test_each_type_comes_back_as_it_went():
    arrays = [GRID, GRID.T, GRID[::-1, ::2], GRID[0], GRID[:0], np.array(2.0), read_only(GRID)]
    arrays += [GRID.astype(kind) for kind in (np.int64, np.float32, np.int8, bool, complex)]
    numbers = [1, -(2**63), 1.0, True, False, 1 - 2j, None, (), (1, 2), (1, 2.0), (1, 2, 3)]
    numbers += [Pair(1, 2), Swapped(1, 2), (True, Pair(None, (False, True)))]
    scalars = [np.float64(0.1), np.float32(0.1), np.int8(-3), np.uint64(2**63), np.True_]
    for _ in range(2):  # The second time, each passes the versions of the others first.
        for array in arrays:
            back = echo(array)
            assert back.__array_interface__ == array.__array_interface__
        assert [repr(echo(number)) for number in numbers] == list(map(repr, numbers))
        assert [repr(echo(scalar)) for scalar in scalars] == [repr(x.item()) for x in scalars]


def test_layouts_and_fields_are_not_mistaken():
    unpickled = pickle.loads(pickle.dumps(GRID))
    for matrix in [GRID, GRID.T, GRID[::-1, ::2], GRID.astype(np.int64), unpickled] * 2:
        assert corner(matrix, 1) == 2 * matrix[0, 1]
    assert [first_of(kind(1, 2)) for kind in (Pair, Swapped, Pair)] == [1, 2, 1]
    assert (corner(GRID), corner(factor=3, matrix=GRID)) == (2, 6)
    with pytest.raises(TypeError):
        corner(GRID, 1, 1)


def test_arguments_that_make_no_sense_are_refused():
    from numba import TypingError

    vector = np.ones(2)
    clear(vector)
    assert list(vector) == [0, 1]
    for wrong in (read_only(vector), vector.astype(vector.dtype.newbyteorder())):
        with pytest.raises(TypingError):
            clear(wrong)


def test_results_own_their_memory_and_none_leaks():
    assert ramp(0) is None
    with pytest.raises(ValueError, match="negative"):
        ramp(-1)
    with pytest.raises(MemoryError):
        ramp(2**59)
    view, argument = ramp(1000)[1].second, echo(np.arange(1000.0))
    gc.collect()
    others = [ramp(1000)[0].fill(-1) for _ in range(10)], np.full(1000, -1.0)
    assert list(view) == list(argument[1:]) == list(range(1, 1000)) and others
    held = GRID, GRID.dtype, Pair, np.ndarray
    counts = list(map(sys.getrefcount, held))
    tracemalloc.start()
    try:
        for _ in range(1000):
            ramp(1000), echo(GRID)
        now, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert now < 8000 < 16_000 <= peak
    assert list(map(sys.getrefcount, held)) == counts


def test_threads_share_a_kernel():
    fresh = kernel.kernel(corner.py_func)
    matrices = [GRID, GRID.T, GRID.astype(np.int64)] * 20
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(fresh, matrices)) == [2 * matrix[0, 1] for matrix in matrices]
    assert len(fresh._versions) == 3


def test_an_entry_that_cannot_be_loaded_is_compiled_again():
    key = version_key(first_of, form_of((Pair(1.5, 2),)))
    cache.write(key, b"[]\nnot an object file")
    assert kernel.kernel(first_of.py_func)(Pair(1.5, 2)) == 1.5
    assert b"not an object" not in cache.read(key)


def test_the_forecast_is_compiled_ahead_and_stale_entries_are_passed_over(tmp_path, monkeypatch):
    first, wanted = ([echo.name, form_of((value,))] for value in (1, 1.0))
    stale = [["sample_kernels:gone", first[1]], [corner.name, first[1]]]
    (tmp_path / "forecast").write_text(json.dumps({"work": [first, wanted, *stale]}))
    monkeypatch.setenv("CONTSWARM_CACHE", str(tmp_path))
    monkeypatch.setattr(forecast, "FORECAST", tmp_path / "forecast")
    monkeypatch.setattr(forecast, "_not_begun", forecast._not_begun.__wrapped__)
    monkeypatch.setattr(forecast, "_spare_processors", lambda: 1)
    monkeypatch.setattr(forecast, "compilers", compilers := processes.Compilers())
    monkeypatch.setattr(processes, "_PROGRAM", "import os; del os.nice;" + processes._PROGRAM)
    forecast.work_ahead_of(*first)
    (process,) = compilers._running
    process.wait(timeout=200)
    compilers.stop()
    assert cache.read(version_key(echo, wanted[1])) and not cache.read(version_key(echo, first[1]))


def start(script, folder, **options):
    script = (
        "import os, sys, numpy as np; from sample_kernels import *\n"
        "from contswarm.numerics.compiling import processes\n"
    ) + script
    path = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    settings = os.environ | {"CONTSWARM_CACHE": str(folder), "PYTHONPATH": path}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = [sys.executable, "-W", "error::ResourceWarning", "-c", script]
    return subprocess.Popen(command, env=settings, text=True, **pipes, **options)


def test_numba_takes_over_whenever_stored_code_cannot_be_had(tmp_path):
    changes = {
        "the process that compiles failed": "import os; os._exit(1);",
        "TypeError": "import numba; numba.core.dispatcher.Dispatcher.inspect_llvm = None;",
        "gave a wrong result": "import contswarm.numerics.compiling.entry as e; e._RAISED = 7;"
        "e._STRIDES = e._SHAPE;",
    }
    script = f"""
from contswarm.numerics import kernel
from contswarm.numerics.intervals import eliminate_stages
from contswarm.numerics.compiling.dispatchers import dispatcher
program = processes._PROGRAM
for reason, change in {changes!r}.items():
    processes._PROGRAM, processes.compilers._general_fault = change + program, ""
    vector = np.ones(2)
    clear._versions, clear._fallback = {{}}, None
    clear(vector)
    assert list(vector) == [0, 1] and reason in kernel.unstored[clear.name], kernel.unstored
jacobian = -np.diag([2.0, 4, -1, 1])[None, None].copy()
transfers = eliminate_stages(np.ones((2, 1)), np.ones(1), jacobian + np.eye(4)).transfers
assert list(transfers[0].diagonal()) == [0.5, 0.25, -1, 1]
assert corner(np.eye(2)[::-1]) == 2 and len(kernel.unstored) == 4
assert set(dispatcher(clear, False).targetoptions) <= {{
    "error_model", "fastmath", "nopython", "boundscheck"
}}
"""
    process = start(script, tmp_path)
    _, said = process.communicate(timeout=300)
    assert process.returncode == 0, said
    assert said.count("cannot keep the kernel") == 1


def has_members(group):
    """Whether any process of the group runs. An orphan may wait a while to be reaped."""
    listed = subprocess.check_output(["ps", "-A", "-o", "pgid=", "-o", "stat="], text=True)
    rows = map(str.split, listed.splitlines())
    return any(int(number) == group and state[0] != "Z" for number, state in rows)


@posix_only
def test_compiling_survives_ctrl_c_and_fork_and_ends_with_its_parent(tmp_path):
    script = """
import multiprocessing, signal
receive = processes._receive
def interrupted(process):
    processes._receive = receive
    os.killpg(0, signal.SIGINT)
    return receive(process)
processes._receive = interrupted
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    echo(1.5)
except KeyboardInterrupt:
    print("interrupted", len(processes.compilers._running))
print(echo(2), flush=True)
child = multiprocessing.get_context("fork").Process(target=lambda: print(echo(3), echo(True)))
child.start(), child.join()
print(echo(1.5), "numba" in sys.modules, flush=True)
os.kill(os.getpid(), signal.SIGKILL)
"""
    process = start(script, tmp_path, start_new_session=True)
    output, said = process.communicate(timeout=300)
    assert output.splitlines() == ["interrupted 0", "2", "3 True", "1.5 False"], said
    assert len(said.splitlines()) == 1
    for _ in range(100):
        if not has_members(process.pid):
            return
        time.sleep(0.1)
    pytest.fail("A compiler process outlived its parent.")
