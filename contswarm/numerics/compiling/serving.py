"""A compiler process. It reads a request from each line of its input, and answers on a line."""

import ctypes
import functools
import gc
import json
import os
import queue
import signal
import sys
import threading
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from contswarm import cache
from contswarm.numerics.compiling.dispatchers import Source
from contswarm.numerics.compiling.loading import bind, load, toolchain, version_key
from contswarm.numerics.compiling.processes import ANSWER
from contswarm.numerics.compiling.signatures import Form, NotStorable, form_of, named

# numba takes much memory, so the process ends when it has had no request for this long.
_IDLE_SECONDS = 20


def serve(forecast: list[tuple[str, Form]]) -> None:
    """Answer requests until the input closes. Given a `forecast`, only put that in the cache."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C ends.
    # numba makes many objects, and keeps nearly all that outlive one function's compilation.
    gc.set_threshold(3_000_000, 1_000_000)
    _skip_machine_code()
    requests: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    try:
        if forecast and hasattr(os, "nice"):
            os.nice(19)
        for name, signature in forecast:
            _answer(name, signature)
        while not forecast:
            answer = _answer(*json.loads(requests.get(timeout=_IDLE_SECONDS)))
            print(f"\n{ANSWER}{json.dumps(answer)}", flush=True)
    finally:
        os._exit(0)


def _skip_machine_code() -> None:
    """numba would make its own for every function, which is never run here.

    It stores a pointer at the address of one variable in each, so it is given a place for that.
    This must come before numba's import.
    """
    engine, place = llvm.ExecutionEngine, ctypes.c_void_p()
    engine.finalize_object = lambda _: None
    engine.get_global_value_address = lambda *_: ctypes.addressof(place)
    engine.get_function_address = engine.get_global_value_address


def _listen(requests: queue.SimpleQueue[str]) -> None:
    """However the parent ends, its end of the pipe closes, and this process ends at once."""
    for line in sys.stdin:
        requests.put(line)
    os._exit(0)


def _answer(name: str, signature: Form, key: str | None = None) -> dict[str, Any]:
    if fault := _fault_in_scheme():
        return {"reason": fault, "is_general": True}
    try:
        from contswarm.numerics.compiling.translating import translate

        source = named(name)
        own_key = version_key(source, signature)
        if key not in (None, own_key):
            raise NotStorable("its source has changed since it was imported")
        if key is None and cache.read(own_key):
            return {}
        version = translate(source, signature)
        load(version)
        cache.write(own_key, version)
        return {"version": version.hex()}
    except Exception as error:
        return {"reason": _clause(error), "is_general": False}


def _clause(error: Exception) -> str:
    if isinstance(error, NotStorable):
        return str(error)
    first_line = str(error).strip().partition("\n")[0]
    return f"its translation failed ({type(error).__name__}: {first_line})"


@functools.cache
def _fault_in_scheme() -> str | None:
    """Try what the entry assumes of numba, numpy and Python, here where a crash does no harm."""
    try:
        import numba

        from contswarm.numerics.compiling.translating import replace_numbas_passes, translate

        replace_numbas_passes()
        key = f"trial {numba.__version__} {toolchain()}"
        if cache.read(key) is None:
            arguments = np.arange(24.0).reshape(4, 6)[::2, ::2], _TrialRecord(True, 2.5, 3), 1 - 2j
            function = bind(load(translate(Source(_trial), form_of(arguments))), lambda *_: None)
            refused = arguments[0], _TrialRecord(True, 2.5, -1), 0j
            for case in (arguments, refused):
                if _outcome(function, case) != _outcome(_trial, case):
                    return (
                        f"a trial of stored code gave a wrong result with numba {numba.__version__}"
                    )
            cache.write(key, b"")
    except Exception as error:
        return _clause(error)
    return None


class _TrialRecord(NamedTuple):
    flag: bool
    value: float
    length: int


def _trial(matrix: Any, sample: _TrialRecord, number: complex) -> tuple[Any, ...]:
    if sample.length < 0:
        raise ValueError("negative")
    row = np.zeros(sample.length)
    for j in range(len(row)):
        row[j] = sample.value * matrix[1, j]
    shape = _TrialRecord(not sample.flag, sample.value, matrix.shape[1])
    return shape, row if sample.flag else None, sample.flag, row, matrix, number


def _outcome(function: Any, arguments: tuple[Any, ...]) -> str:
    try:
        return repr(function(*arguments))
    except ValueError as error:
        return repr(error)
