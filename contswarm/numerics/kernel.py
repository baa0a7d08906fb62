"""The `kernel` decorator: numba compilation, cached in the package's own store.

numba's own cache is not used, because it misses edits to a callee in another file and
loads a damaged entry without checking it.
"""

import functools
import hashlib
import logging
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from contswarm import cache

Function = TypeVar("Function", bound=Callable[..., Any])

_OWN_IMPORT = re.compile(r"^from (contswarm\.[\w.]+) import", re.MULTILINE)
_PACKAGE_PARENT = Path(__file__).parents[2]


def kernel(function: Function) -> Function:
    """Compile `function` on first use. Division by zero gives inf or NaN, as in numpy.

    Import other kernels as `from contswarm.package.module import name`: that is how an edit
    to them is noticed.
    """
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = _KernelCache(function)
    return cast(Function, dispatcher)


def subkernel(function: Function) -> Function:
    """A part of a kernel that Python never calls, and so compiles in half the time."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


# numba compiles a callee afresh for each literal integer that it is given, unless wrapped in this.
variable: Any = np.int64


# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
}


class _KernelCache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        payload = cache.read(self._key(signature, context))
        if payload is None:
            _announce_compilation()
            return None
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            key = self._key(signature, result.target_context)
            cache.write(key, serialize.dumps(result._reduce()))

    def _key(self, signature: Any, context: Any) -> str:
        function = self._function
        toolchain = (sys.version, numba.__version__, np.__version__)
        processor = context.codegen().magic_tuple()
        source = _source_digest(function.__module__)
        return repr((function.__qualname__, source, signature, toolchain, processor))


@functools.cache
def _source_digest(module: str) -> str:
    """A hash of a module's text and of every module of ours that it imports names from."""
    source = _PACKAGE_PARENT.joinpath(*module.split(".")).with_suffix(".py").read_text("utf-8")
    callees = [_source_digest(name) for name in _OWN_IMPORT.findall(source)]
    return hashlib.sha256("".join([source, *callees]).encode()).hexdigest()


@functools.cache
def _announce_compilation() -> None:
    logging.getLogger("contswarm").warning(
        "contswarm is compiling its numerical kernels. This takes up to half a minute, once."
    )
