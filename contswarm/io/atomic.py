"""Writing a file so that a failure or a kill never damages its earlier contents."""

import contextlib
import itertools
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from contswarm.errors import ContswarmError, InputError
from contswarm.io.text import PathLike, as_path


class Replacement(NamedTuple):
    """A scratch file, and the file whose place it is to take."""

    scratch: Path
    target: Path

    def seal(self) -> None:
        """Make sure that the scratch file is on the disk, with the target's permissions."""
        with open(self.scratch, "r+b") as stream:
            os.fsync(stream.fileno())
        with contextlib.suppress(OSError):  # There may be no earlier file to take them from.
            shutil.copymode(self.target, self.scratch)

    def install(self) -> None:
        os.replace(self.scratch, self.target)


@contextlib.contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield an empty scratch file, which replaces `path` if the block ends normally.

    Missing folders are created. The scratch file keeps the target's suffix, for writers
    that choose a format by it. Close it before the block ends.
    """
    named = as_path(path)
    with writing(named), staged(named) as replacement:
        yield replacement.scratch
        replacement.seal()
        replacement.install()


def write_text(text: str, path: PathLike) -> None:
    """Replace `path` by `text` in UTF-8, atomically."""
    with atomic_path(path) as scratch:
        scratch.write_bytes(encoded(text))


def encoded(text: str) -> bytes:
    """`text` as it is written to a file."""
    return text.encode("utf-8", errors="backslashreplace")


@contextlib.contextmanager
def staged(path: Path) -> Iterator[Replacement]:
    """An empty scratch file for `path`, which is removed unless the block installs it."""
    target = Path(os.path.realpath(path))  # Write through a symbolic link, not over it.
    scratch = scratch_beside(target)
    try:
        _prepare(path, target)
        scratch.touch(exist_ok=False)
        yield Replacement(scratch, target)
    finally:
        discard(scratch)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report the system's errors in the block as a failure to write `path`."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else " ".join(str(error).split())
        raise ContswarmError(f"Cannot write {path}: {cause}.") from error


def scratch_beside(target: Path) -> Path:
    """A new hidden name in the same folder, since a rename cannot cross file systems."""
    return target.parent / f".part-{secrets.token_hex(8)}{target.suffix[:16]}"


def discard(path: Path) -> None:
    """Remove a file if that is possible."""
    with contextlib.suppress(OSError):
        path.unlink()


def unused_path(path: Path) -> Path:
    """`path` if nothing has that name, or else the first free one like `name-2.suffix`."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(each for each in itertools.chain([path], numbered) if not os.path.lexists(each))


def _prepare(named: Path, target: Path) -> None:
    if target.exists() and not target.is_file():
        kind = "a folder" if target.is_dir() else "not an ordinary file"
        raise InputError(f"Cannot write {named}: it is {kind}.")
    # A rename would replace a file that its owner has protected.
    if target.exists() and not os.access(target, os.W_OK):
        raise ContswarmError(f"Cannot write {named}: the file is read-only.")
    if not target.parent.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
