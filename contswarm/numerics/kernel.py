"""The `kernel` decorator: functions that numba compiles, and that then run without numba.

A kernel has a version for each signature that it is called with. A version is loaded from the
cache, or else made by a compiler process: see the `compiling` package. Whatever that cannot do is
left to `numba.njit` in this process, which gives the same answers but is slow to start.
"""

import inspect
import logging
import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from contswarm.numerics.compiling.dispatchers import Intrinsic, Source, dispatcher
from contswarm.numerics.compiling.loading import bind
from contswarm.numerics.compiling.signatures import Form, NotStorable, form_of
from contswarm.numerics.compiling.versions import entry_address

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on first use. Division by zero gives inf or NaN, as in numpy.

    It takes and returns arrays, numbers, None, and tuples or named tuples of those. Import other
    kernels as `from contswarm.package.module import name`: that is how an edit to them is noticed.
    """
    return cast(Function, Kernel(function))


def long_kernel(function: Function) -> Function:
    """A kernel whose loops are vectorised. That would only slow loops over a few states."""
    return cast(Function, Kernel(function, has_long_loops=True))


def subkernel(function: Function) -> Function:
    """A part of a kernel, which Python cannot call."""
    return cast(Function, Source(function))


def in_place(compiled: Function) -> Function:
    """For a kernel or subkernel that allocates nothing. One that did would fail to compile.

    It counts no references to its arrays, and nor do its callees. That also compiles faster.
    """
    cast(Source, compiled).targetoptions["_nrt"] = False
    return compiled


def as_python(part: Function) -> Function:
    """The source of a subkernel as a plain function. It may call kernels, but no subkernels."""
    return cast(Function, cast(Source, part).py_func)


def intrinsic(definition: Callable[..., Any]) -> Any:
    """As `numba.extending.intrinsic`. Import numba inside `definition`, which seldom runs."""
    return Intrinsic(definition)


# numba compiles a callee afresh for each literal integer that it is given, unless wrapped in this.
variable: Any = np.int64


class Kernel(Source):
    """A chain of versions. Each checks the arguments, and passes on any that are not its own."""

    # As a slot, this lets a call reach the machine code without running any Python.
    __slots__ = ("__call__", "_fallback", "_versions")

    def __init__(self, function: Callable[..., Any], has_long_loops: bool = False) -> None:
        super().__init__(function, has_long_loops)
        self._versions: dict[Form, Callable[..., Any]] = {}
        self._fallback: Callable[..., Any] | None = None
        self.__call__: Callable[..., Any] = self._call_new_version

    def _call_new_version(self, *arguments: Any, **keywords: Any) -> Any:
        if self._fallback:
            return self._fallback(*arguments, **keywords)
        if keywords or len(arguments) != self.py_func.__code__.co_argcount:
            bound = inspect.signature(self.py_func).bind(*arguments, **keywords)
            bound.apply_defaults()
            return self._version(bound.args)(*bound.args)
        return self._version(arguments)(*arguments)

    def _version(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        try:
            signature = form_of(arguments)
        except NotStorable as reason:
            return self._through_numba(str(reason))
        with _lock:
            if signature not in self._versions:
                try:
                    address = entry_address(self, signature)
                except NotStorable as reason:
                    self._versions[signature] = self._through_numba(str(reason))
                else:
                    self.__call__ = bind(address, self.__call__)
                    refused = self._through_numba("a class of its arguments was defined again")
                    self._versions[signature] = bind(address, refused)
            return self._versions[signature]

    def _through_numba(self, reason: str) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            result = dispatcher(self, False)(*arguments)
            self._fallback = dispatcher(self, False)  # It tells signatures apart far more quickly.
            if not unstored:  # Not before the call: an error of numba's own says more.
                logging.getLogger("contswarm").warning(
                    f"contswarm cannot keep the kernel {self.name} in its cache, because {reason}. "
                    "Results are not affected, but such kernels are compiled in every run."
                )
            unstored[self.name] = reason
            return result

        return call


# The kernels that have run through numba in this process, each with the reason.
unstored: dict[str, str] = {}
_lock = threading.RLock()


def _unlock() -> None:
    """A thread that was compiling does not exist in a forked process."""
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock)
