"""The results file: one versioned HDF5 file that holds data and no code."""

import contextlib
import errno
import io
import os
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

import h5py
import numpy as np

from contswarm.errors import InputError
from contswarm.io.atomic import atomic_path
from contswarm.io.codecs import codecs
from contswarm.io.containers import read_value, write_value
from contswarm.io.in_use import HDF5_SIGNATURE, sign_of_a_writer
from contswarm.io.text import PathLike, as_path, unreadable
from contswarm.models.model import Model

FORMAT = "contswarm results"
VERSION = 1

# A damaged address in a file makes a seek fail so. It says nothing about the system.
_BAD_ADDRESS = (errno.EINVAL, errno.EOVERFLOW)


def save(value: Any, path: PathLike) -> None:
    """Write `value` to the results file `path`. A failure leaves an earlier file as it was.

    `value` is a point, branch, diagram, trajectory, model, swarm or swarm run; or numbers, text
    and arrays; or lists, tuples and dicts of any of these.
    """
    if isinstance(value, str | os.PathLike) and not isinstance(path, str | os.PathLike):
        raise InputError("save takes the value first and the file second: save(branch, path).")
    content = results_bytes(value)
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)


def results_bytes(value: Any, companions: Mapping[str, str] | None = None) -> bytes:
    """What `save` writes. `companions` has the checksums of the files made from `value`."""
    # Built in memory, because HDF5 does not recover cleanly from a full disk.
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        file.attrs["format"] = np.bytes_(FORMAT)
        file.attrs["version"] = VERSION
        write_value(file, "value", value, codecs())
        if companions is not None:
            write_value(file, "companions", companions)
    return image.getvalue()


def companions_of(path: PathLike) -> dict[str, str] | None:
    """The checksums by file name that `results_bytes` was given, if any."""
    with _opened(path) as file:
        return dict(read_value(file, "companions")) if "companions" in file else None


def load(path: PathLike, *, model: Model | None = None) -> Any:
    """Read back what `save` wrote.

    The file holds no code. If the saved model was a Python function that could not be traced,
    its results can be read and drawn, but computing more needs that `model` again.
    """
    if not isinstance(model, Model | None):
        raise InputError(f"model must be a Model, not {type(model).__name__}.")
    with _opened(path) as file:
        return read_value(file, "value", codecs(model))


@contextlib.contextmanager
def _opened(path: PathLike) -> Iterator[h5py.File]:
    """A results file. Whatever goes wrong in the block becomes an InputError with its cause."""
    source = as_path(path)
    try:
        with open(source, "rb") as stream:
            if not HDF5_SIGNATURE.startswith(stream.read(len(HDF5_SIGNATURE))):
                raise InputError(f"{source} is not a contswarm results file.")
            try:
                # Given a name, HDF5 refuses a file that is open elsewhere in another way.
                with h5py.File(stream, "r") as file:
                    _check_format(file)
                    yield file
            except Exception as error:
                cause = _cause(error, stream)
                raise InputError(f"Cannot load {source}: {cause.rstrip('.')}.") from error
    except OSError as error:
        raise unreadable(source, error) from error


def _cause(error: Exception, stream: BinaryIO) -> str:
    """Why loading failed. Damage is what remains once the other causes are ruled out."""
    seen = " ".join(f"{type(error).__name__}: {error}".split())
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    if isinstance(error, OSError) and error.errno not in (None, *_BAD_ADDRESS):
        return str(error.strerror) + (f" ({error.filename})" if error.filename else "")
    if sign := sign_of_a_writer(stream):
        return f"{sign}. Close it there and try again. Reading it now gave {seen:.200}"
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, ImportError | RecursionError):
        return f"{seen:.200}"
    # h5py reports bytes that make no sense by many kinds of exception.
    return f"the file is truncated or damaged ({seen:.200})"


def _check_format(file: h5py.File) -> None:
    if not np.array_equal(file.attrs.get("format", b""), FORMAT.encode()):
        raise InputError("it is an HDF5 file, but not a contswarm results file")
    version = int(file.attrs["version"])
    if version > VERSION:
        raise InputError(
            f"it has the newer format version {version}, and this contswarm reads up to "
            f"{VERSION}. Upgrade contswarm"
        )
