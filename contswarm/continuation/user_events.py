"""Events that the user asks for: marked values, test functions, and points to stop at."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from contswarm.continuation.details import Details
from contswarm.continuation.kinds import KINDS
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import Event, Hit, Node, scalar_signal
from contswarm.errors import InputError, finite_number

_STOP_LABEL = re.compile(rf"({'|'.join(KINDS)})(\d{{0,9}})|(R[1-4])(?:[-_.]?(\d{{1,9}}))?")
_PREFIX = "user:"

TestFunction = Callable[[Any], float]


def is_users(signal: str) -> bool:
    """Whether the signal of this name is one of the user's marks or events."""
    return signal.startswith(_PREFIX)


class UserEvents:
    """Adds the user's signals to each node, and turns their hits into `UZ` points."""

    def __init__(
        self,
        events: Mapping[str, TestFunction] | None = None,
        marks: Mapping[str, float | Iterable[float]] | None = None,
        stop_at: str | Iterable[str] = (),
    ) -> None:
        if not isinstance(events or {}, Mapping) or not isinstance(marks or {}, Mapping):
            raise InputError("events and marks must be mappings, keyed by name.")
        self._tests = dict(events or {})
        for name, test in self._tests.items():
            if not callable(test):
                raise InputError(f"Event {name!r} must be a function of a point.")
        self._marks: dict[str, tuple[str, float]] = {}
        for name, values in (marks or {}).items():
            for value in np.ravel(np.asarray(values, object)):
                level = finite_number(f"A mark on {name}", value)
                self._marks[f"{name}={level!r}"] = name, level
        labels = [stop_at] if isinstance(stop_at, str) else stop_at
        self._stops = {self._read_stop(label) for label in labels}

    @property
    def has_stops(self) -> bool:
        return bool(self._stops)

    def __call__(self, node: Node) -> None:
        if not (self._tests or self._marks):
            return
        point = node.system.point(node)
        for label, (name, level) in self._marks.items():
            value = point._value(name) - level
            node.signals[_PREFIX + label] = scalar_signal(value, 1e-13 * abs(level), plain=True)
        for label, test in self._tests.items():
            result = test(point)
            try:
                value = float(result)
            except (TypeError, ValueError):
                raise InputError(
                    f"Event {label!r} returned {result!r:.60}, not a number."
                ) from None
            if math.isfinite(value):
                node.signals[f"{_PREFIX}{label}"] = scalar_signal(value, plain=True)

    def ignore_zeros(self, node: Node) -> None:
        """A start that lies exactly on a mark or event does not cross it."""
        for name, signal in node.signals.items():
            if is_users(name) and abs(signal.values[0]) <= signal.noise:
                node.signals[name] = signal.silenced(0)

    def event(self, hit: Hit) -> Event | None:
        """The `UZ` event for a hit, if the hit is the user's."""
        if not is_users(hit.name):
            return None
        return Event(hit, "UZ", Details(event=hit.name.removeprefix(_PREFIX)))

    def rounded(self, point: Point) -> Point:
        """`point`, with its parameter at exactly the marked value if it is a mark."""
        if point.event in self._marks:
            return point._with_parameter(*self._marks[point.event])
        return point

    def stops(self, point: Point, counts: Counter[str]) -> bool:
        """Whether to end at `point`, given how many of each kind have been met."""
        kind = point.kind or ""
        return (kind, counts[kind]) in self._stops or (point.event, 1) in self._stops

    def _read_stop(self, label: str) -> tuple[str, int]:
        if isinstance(label, str) and label in self._tests:
            return label, 1
        match = _STOP_LABEL.fullmatch(label) if isinstance(label, str) else None
        if match is None:
            raise InputError(
                f"Cannot stop at {label!r:.60}. Give an event's name, a kind or a label, such as "
                "'LP' or 'PD2'."
            )
        return match[1] or match[3], int(match[2] or match[4] or 1)
