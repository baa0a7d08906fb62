"""A progress bar that appears only once the work has turned out to be long."""

import math
import sys
import time
from typing import Any

_PATIENCE_SECONDS = 1.5


class Progress:
    """`show` is True for always, False for never, None for long work on a terminal or notebook."""

    def __init__(self, description: str, show: bool | None) -> None:
        if show is None and (_is_terminal() or "ipykernel" in sys.modules):
            self._due = time.monotonic() + _PATIENCE_SECONDS
        else:
            self._due = 0.0 if show else math.inf
        self._description = description
        self._count = 0
        self._bar: Any = None

    def tick(self, status: object) -> None:
        """Count one unit of work. `status` is turned into text only if it is shown."""
        self._count += 1
        if self._due == math.inf:
            return
        if self._bar is None and time.monotonic() >= self._due:
            from tqdm import tqdm

            self._bar = tqdm(desc=self._description, unit=" steps", leave=False)
        if self._bar is not None:
            self._bar.set_postfix_str(str(status)[:70], refresh=False)
            self._bar.update(self._count - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _is_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()
