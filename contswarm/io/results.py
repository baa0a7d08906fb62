"""The results file: one versioned HDF5 file that holds data and no code."""

import io
from typing import Any

import h5py
import numpy as np

from contswarm.errors import InputError
from contswarm.io.atomic import atomic_path
from contswarm.io.containers import Codec, read_value, write_value
from contswarm.io.text import PathLike, as_path

FORMAT = "contswarm results"
VERSION = 1

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CODECS: tuple[Codec, ...] = ()


def save(value: Any, path: PathLike) -> None:
    """Write `value` to the results file `path`. A failure leaves an earlier file as it was."""
    # Built in memory, because HDF5 does not recover cleanly from a full disk.
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        file.attrs["format"] = np.bytes_(FORMAT)
        file.attrs["version"] = VERSION
        write_value(file, "value", value, _CODECS)
    with atomic_path(path) as scratch:
        scratch.write_bytes(image.getbuffer())


def load(path: PathLike) -> Any:
    """Read back what `save` wrote."""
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
            return read_value(file, "value", _CODECS)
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
