"""The signs that a program is in the middle of writing a file."""

import sys
from typing import BinaryIO

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"

# From version 2 on, an HDF5 superblock has a byte of flags, which a writer sets until it closes.
_VERSION_AT, _FLAGS_AT = 8, 11
_WRITING = 0b101  # An ordinary writer, or one that allows readers.


def sign_of_a_writer(stream: BinaryIO) -> str | None:
    """What shows that the file is being written, as a clause for a message, or None."""
    stream.seek(0)
    start = stream.read(_FLAGS_AT + 1)
    has_flags = start.startswith(HDF5_SIGNATURE) and len(start) > _FLAGS_AT
    if has_flags and start[_VERSION_AT] in (2, 3) and start[_FLAGS_AT] & _WRITING:
        return "it is marked as open for writing, by a program that has not closed it"
    return "it is locked for writing" if _is_locked(stream) else None


def _is_locked(stream: BinaryIO) -> bool:
    if sys.platform == "win32":  # There, a lock makes the read itself fail.
        return False
    import fcntl

    # HDF5 takes the first kind of lock, and many other programs take the second.
    for lock in (fcntl.flock, fcntl.lockf):
        try:
            lock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
            lock(stream, fcntl.LOCK_UN)
        except (BlockingIOError, PermissionError):
            return True
        except OSError:  # Some network file systems have no locks.
            continue
    return False
