"""The results file: one versioned HDF5 file that holds data and no code."""

import io
import os
from typing import Any

import h5py
import numpy as np

from contswarm.errors import InputError
from contswarm.io.atomic import atomic_path
from contswarm.io.codecs import codecs
from contswarm.io.containers import read_value, write_value
from contswarm.io.text import PathLike, as_path
from contswarm.models.model import Model

FORMAT = "contswarm results"
VERSION = 1

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def save(value: Any, path: PathLike) -> None:
    """Write `value` to the results file `path`. A failure leaves an earlier file as it was.

    `value` is a point, branch, diagram, trajectory, model, swarm or swarm run; or numbers, text
    and arrays; or lists, tuples and dicts of any of these.
    """
    if isinstance(value, str | os.PathLike) and not isinstance(path, str | os.PathLike):
        raise InputError("save takes the value first and the file second: save(branch, path).")
    # Built in memory, because HDF5 does not recover cleanly from a full disk.
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        file.attrs["format"] = np.bytes_(FORMAT)
        file.attrs["version"] = VERSION
        write_value(file, "value", value, codecs())
    with atomic_path(path) as scratch:
        scratch.write_bytes(image.getbuffer())


def load(path: PathLike, *, model: Model | None = None) -> Any:
    """Read back what `save` wrote.

    The file holds no code. If the saved model was a Python function that could not be traced,
    its results can be read and drawn, but computing more needs that `model` again.
    """
    if not isinstance(model, Model | None):
        raise InputError(f"model must be a Model, not {type(model).__name__}.")
    source = as_path(path)
    try:
        with open(source, "rb") as stream:
            start = stream.read(len(_SIGNATURE))
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}.") from None
    if not _SIGNATURE.startswith(start):
        raise InputError(f"{source} is not a contswarm results file.")
    try:
        with h5py.File(source, "r", locking=False) as file:
            _check_format(file)
            return read_value(file, "value", codecs(model))
    except InputError as error:
        raise InputError(f"Cannot load {source}: {str(error).rstrip('.')}.") from None
    except Exception as error:  # h5py reports damage by many kinds of exception.
        raise InputError(f"Cannot load {source}: the file is truncated or damaged.") from error


def _check_format(file: h5py.File) -> None:
    if not np.array_equal(file.attrs.get("format", b""), FORMAT.encode()):
        raise InputError("it is an HDF5 file, but not a contswarm results file")
    version = int(file.attrs["version"])
    if version > VERSION:
        raise InputError(
            f"it has the newer format version {version}, and this contswarm reads up to "
            f"{VERSION}. Upgrade contswarm"
        )
