"""Replacing several files that belong together, so that old and new are never side by side.

Every new file is first written in full under a scratch name, and then only names change. Signals
that can be caught wait until the end.
"""

import contextlib
import os
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from contswarm.io.atomic import Replacement, discard, scratch_beside, staged, writing
from contswarm.io.link_swap import finish_killed_swap, swap

_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


def replace_together(
    contents: Mapping[Path, bytes],
    obsolete: Iterable[Path] = (),
    kept_as: Mapping[Path, Path] | None = None,
) -> None:
    """Write `contents`, whose first file is the head, and remove the `obsolete` files.

    The earlier files in `kept_as` are renamed instead of being replaced. A failure to write,
    such as a full disk, leaves everything as it was.
    """
    kept_as = kept_as or {}
    with uninterrupted(), contextlib.ExitStack() as scratches:
        moves = {}
        for path, content in contents.items():
            with writing(path):
                finish_killed_swap(path)
                moves[path] = scratches.enter_context(staged(path))
                moves[path].scratch.write_bytes(content)
                moves[path].seal()
        removed = [path.parent.resolve() / path.name for path in obsolete]
        sources = {move.target: move.scratch for move in moves.values()} | dict.fromkeys(removed)
        with writing(next(iter(contents)).parent):
            if len(sources) > 1 and swap(sources, kept_as):
                return
        _replace_in_turn(moves, removed, kept_as)


def _replace_in_turn(
    moves: Mapping[Path, Replacement], removed: list[Path], kept_as: Mapping[Path, Path]
) -> None:
    """Without links, a kill can leave files missing, but this order keeps it from mixing them.

    old head + old others  ->  old head  ->  new head  ->  new head + new others
    """
    head, *others = moves
    leaving = {path: moves[path].target for path in others} | {path: path for path in removed}
    asides = {path: kept_as.get(path) or scratch_beside(old) for path, old in leaving.items()}
    with contextlib.ExitStack() as undo:
        for path, old in leaving.items():
            with writing(path), contextlib.suppress(FileNotFoundError):
                os.replace(old, asides[path])
                undo.callback(_put_back, asides[path], old)
        with writing(head):
            moves[head].install()
        undo.pop_all()
    for path in asides.keys() - kept_as.keys():
        discard(asides[path])
    for path in others:
        with writing(path):
            moves[path].install()


def _put_back(aside: Path, path: Path) -> None:
    with writing(path):
        os.replace(aside, path)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and requests to terminate until the block ends."""
    if threading.current_thread() is not threading.main_thread():  # Only it can set handlers.
        yield
        return
    with contextlib.ExitStack() as arrived, contextlib.ExitStack() as handlers:
        for number in _STOPS:
            if (usual := signal.getsignal(number)) is not None:  # None could not be restored.
                handlers.callback(signal.signal, number, usual)
                signal.signal(number, lambda got, _: arrived.callback(signal.raise_signal, got))
        yield
