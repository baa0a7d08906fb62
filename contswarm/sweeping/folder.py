"""The folder in which a sweep keeps its finished cases, and from which it resumes."""

import contextlib
import hashlib
import json
import os
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from contswarm.errors import ContswarmError, InputError, warn
from contswarm.io.atomic import write_text
from contswarm.io.results import load, save
from contswarm.io.text import PathLike, as_path
from contswarm.sweeping.fingerprint import fingerprint
from contswarm.sweeping.outcomes import Case, describe

_MANIFEST = "sweep.json"


class SweepFolder:
    """One results file per case, named `case-<digest of the case>-<digest of the file>.h5`."""

    def __init__(self, path: PathLike, function: Callable[..., Any], cases: Sequence[Case]) -> None:
        self._path = as_path(path)
        self._cases = cases
        self._keys = _keys(cases)
        self._complaints: set[str] = set()
        self._claim(
            {"function": fingerprint(function), "names": sorted({*(n for c in cases for n in c)})}
        )

    def finished(self) -> dict[int, Any]:
        """The stored results by index. Damaged ones are removed, to be computed again."""
        indices = {key: index for index, key in enumerate(self._keys)}
        results, damaged = {}, 0
        for file in sorted(self._path.glob("case-*-*.h5")):
            _, key, checksum = file.stem.split("-", 2)
            if key not in indices:
                continue
            try:
                if _checksum(file) != checksum:
                    raise InputError(f"{file} has changed since it was written.")
                results[indices[key]] = load(file)
            except (ContswarmError, OSError):
                damaged += 1
                with contextlib.suppress(OSError):
                    file.unlink()
        if damaged:
            message = f"{damaged} damaged results in {self._path} will be computed again."
            warn(message)
        return results

    def store(self, index: int, result: Any) -> None:
        """Keep a result. If that fails, warn: the caller still has it in memory."""
        key = self._keys[index]
        unchecked = self._path / f".{key}-{os.getpid()}.h5"
        try:
            save(result, unchecked)
            unchecked.replace(self._path / f"case-{key}-{_checksum(unchecked)}.h5")
        except (ContswarmError, OSError) as error:
            cause = str(error).replace(str(unchecked), str(self._path))
            if cause not in self._complaints:
                self._complaints.add(cause)
                message = f"The result for {describe(self._cases[index])} was not stored. {cause}"
                warn(message)

    def _claim(self, identity: dict[str, Any]) -> None:
        manifest = self._path / _MANIFEST
        if not any(self._path.glob("case-*-*.h5")) or not manifest.exists():
            write_text(json.dumps(identity), manifest)
            return
        try:
            same = json.loads(manifest.read_bytes()) == identity
            problem = "a different sweep: the function, data that it uses, or the grid's names"
            problem += " have changed"
        except (OSError, ValueError, RecursionError):
            same, problem = False, f"an unknown sweep: its {_MANIFEST} is damaged"
        if not same:
            raise InputError(
                f"{self._path} holds results of {problem}. Choose another folder or, if those "
                f"results are still right, delete {manifest} to use them."
            )


def _keys(cases: Sequence[Case]) -> list[str]:
    """A key per case that ignores its place in the grid, but tells repeats of it apart."""
    repeats: Counter[str] = Counter()
    keys = []
    for case in cases:
        digest = fingerprint(dict(sorted(case.items())))
        keys.append(f"{digest}.{repeats[digest]}")
        repeats[digest] += 1
    return keys


def _checksum(file: Path) -> str:
    with open(file, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:16]
