"""Digests of functions and values that come out the same in another process."""

import dataclasses
import dis
import functools
import hashlib
import numbers
import os
import re
import types
from collections.abc import Iterator, Mapping, Set
from typing import Any

import numpy as np

# Far beyond real data, and well inside the recursion limit.
_MAX_DEPTH = 60
_GLOBAL_LOADS = ("LOAD_GLOBAL", "LOAD_NAME")


def fingerprint(value: object) -> str:
    """A digest of a value, or of a function's code and the data that it refers to.

    Functions of the same module are followed. Those of other modules count by name alone.
    """
    return _Walk().digest(value, 0)


class _Walk:
    def __init__(self) -> None:
        self.home: str | None = None
        # Holding each value keeps its id from being used again.
        self.seen: dict[int, tuple[object, str]] = {}

    def digest(self, value: Any, depth: int) -> str:
        text = _scalar_text(value)
        if text is not None:
            return _hash(text)
        if id(value) not in self.seen:
            self.seen[id(value)] = value, "itself"
            parts = self.parts(value) if depth < _MAX_DEPTH else iter(())
            digests = [self.digest(part, depth + 1) for part in parts]
            if isinstance(value, Set):
                digests.sort()
            self.seen[id(value)] = value, _hash(type(value).__name__ + "".join(digests))
        return self.seen[id(value)][1]

    def parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, types.FunctionType):
            yield from self.function_parts(value)
        elif isinstance(value, types.CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif isinstance(value, functools.partial):
            yield from (value.func, value.args, value.keywords)
        elif isinstance(value, types.MethodType):
            yield from (value.__func__, value.__self__)
        elif isinstance(value, np.ndarray):
            yield from (value.shape, value.dtype.str)
            yield value.tolist() if value.dtype.hasobject else value.tobytes()
        elif isinstance(value, Mapping):
            yield from (part for pair in value.items() for part in pair)
        elif isinstance(value, list | tuple | Set):
            yield from value
        else:
            yield from _object_parts(value)

    def function_parts(self, function: types.FunctionType) -> Iterator[Any]:
        self.home = self.home or function.__module__
        if function.__module__ == self.home:
            yield function.__code__
            names = sorted(_global_names(function.__code__) & function.__globals__.keys())
            yield from (function.__globals__[name] for name in names)
        else:
            yield from (function.__module__, function.__qualname__)
        yield from (function.__defaults__, function.__kwdefaults__)
        for cell in function.__closure__ or ():
            try:
                yield cell.cell_contents
            except ValueError:  # The variable has no value yet.
                yield None


def _object_parts(value: Any) -> Iterator[Any]:
    kind = type(value)
    if hasattr(value, "__wrapped__"):
        yield value.__wrapped__
        return
    if callable(value) and isinstance(kind.__call__, types.FunctionType):
        yield kind.__call__
    if dataclasses.is_dataclass(value):
        yield from (getattr(value, item.name) for item in dataclasses.fields(value) if item.compare)
        return
    # What an object would be pickled as is its content, without caches if it takes care.
    try:
        content = value.__reduce_ex__(4)
    except Exception:
        yield re.sub(r"0x[0-9a-f]+", "", repr(value))
        return
    if isinstance(content, str):
        yield content
        return
    yield content[1]
    state = content[2] if len(content) > 2 else None
    if isinstance(state, dict):
        state = {
            name: item
            for name, item in state.items()
            if not isinstance(getattr(kind, str(name), None), functools.cached_property)
        }
    yield state
    yield from (list(items) for items in content[3:5] if items is not None)


def _global_names(code: types.CodeType) -> set[str]:
    loads = {step.argval for step in dis.get_instructions(code) if step.opname in _GLOBAL_LOADS}
    inner = (item for item in code.co_consts if isinstance(item, types.CodeType))
    return loads.union(*map(_global_names, inner))


def _scalar_text(value: Any) -> str | None:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bytes):
        return hashlib.sha256(value).hexdigest()
    if value is None or isinstance(value, str | numbers.Number):
        return repr(value)
    if isinstance(value, os.PathLike):
        return f"path {os.fspath(value)!r}"
    if isinstance(value, types.ModuleType | type | types.BuiltinFunctionType):
        return f"name {value.__name__}"
    return None


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:24]
