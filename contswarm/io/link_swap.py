"""Changing what several names in one folder hold, by a single rename.

For a moment each name is a symbolic link that passes through one shared link:

    name -> .swap-*/current/name        .swap-*/current -> old, and then -> new

Turning `current` changes them all. Afterwards the links become ordinary files again. Wherever a
kill comes, every name holds its old content or every name holds its new one.
"""

import contextlib
import os
import re
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path

from contswarm.io.atomic import discard

_LINK = re.compile(r"(\.swap-[0-9a-f]{16})/current/[^/]+")


def swap(sources: Mapping[Path, Path | None], kept_as: Mapping[Path, Path]) -> bool:
    """Give each path the content of its source, or remove it if the source is None.

    `kept_as` gives old contents further names. Returns False, with nothing changed, where the
    file system lacks links or the paths are not in one folder.
    """
    folder, *elsewhere = {path.parent for path in sources}
    if elsewhere or os.name != "posix":
        return False
    work = folder / f".swap-{secrets.token_hex(8)}"
    try:
        _prepare(work, sources)
    except OSError:
        shutil.rmtree(work, ignore_errors=True)
        return False
    with contextlib.ExitStack() as ending, contextlib.ExitStack() as undo:
        ending.callback(_settle, work, last=next(iter(sources)))
        for path, kept in kept_as.items():
            os.link(path, kept)
            undo.callback(discard, kept)
        for path in sources:
            os.replace(work / "links" / path.name, path)
        os.replace(work / "next", work / "current")
        undo.pop_all()
    return True


def finish_killed_swap(path: Path) -> None:
    """If a kill left `path` as a link, make it and its fellows ordinary files again."""
    if name := _swap_of(path):
        _settle(path.parent / name, last=path)


def _prepare(work: Path, sources: Mapping[Path, Path | None]) -> None:
    for part in ("old", "new", "links"):
        (work / part).mkdir(parents=True)
    (work / "current").symlink_to("old")
    (work / "next").symlink_to("new")
    for path, source in sources.items():
        (work / "links" / path.name).symlink_to(f"{work.name}/current/{path.name}")
        if path.exists():
            os.link(path, work / "old" / path.name)
        if source:
            os.link(source, work / "new" / path.name)


def _settle(work: Path, last: Path) -> None:
    """`last` stays a link until the end, so that it shows whether anything is left to do."""
    linked = [path for path in work.parent.iterdir() if _swap_of(path) == work.name]
    for path in sorted(linked, key=lambda path: path == last):
        if path.exists():
            # A second name, since a reader may be on its way through the link to the first.
            discard(work / "settling")
            os.link(work / "current" / path.name, work / "settling")
            os.replace(work / "settling", path)
        else:
            path.unlink()
    shutil.rmtree(work, ignore_errors=True)


def _swap_of(path: Path) -> str | None:
    match = _LINK.fullmatch(os.readlink(path)) if os.path.islink(path) else None
    return match[1] if match else None
