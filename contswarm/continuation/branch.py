"""`Branch`: the points of one curve, and the ways to ask about them."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar, overload

import numpy as np

from contswarm.continuation.crossing import extremum_between, solve_between
from contswarm.continuation.display import html_table, rounded, text_table
from contswarm.continuation.kinds import LABELS
from contswarm.continuation.outcome import StepFailure, StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.recipe import Recipe
from contswarm.continuation.settings import MOST_HARMONICS
from contswarm.continuation.summary import (
    criticality_column,
    criticality_remarks,
    neutrality_remarks,
    stability_remarks,
)
from contswarm.errors import ConvergenceError, InputError, finite_number, unknown_name, whole_number

# A stored point this close to a requested value, relative to it, is that crossing.
_EXACT = 1e-13

AnyPoint = TypeVar("AnyPoint", bound=Point)


class UnknownLabel(InputError, KeyError):
    """A branch has no point with this label."""

    def __str__(self) -> str:
        return str(self.args[0])


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Branch(Sequence[AnyPoint]):
    """A sequence of points in curve order, which `branch["LP1"]` also reaches by label.

    Labels are numbered outward from the start, and a resonance's looks like `R2-1`. Printing a
    branch shows its start, then the labelled points of each direction going outward, and says at
    which of them stability is lost or gained.

    stop_reasons
        Why it ended, in each direction followed.
    notes
        Where the spectrum could not be trusted or explained, and what was seen where the branch
        was cut short.
    """

    _points: tuple[AnyPoint, ...]
    _distances: tuple[float, ...]  # along the curve from the start; negative before it
    _recipe: Recipe
    stop_reasons: tuple[StopReason, ...]
    notes: tuple[str, ...] = ()

    @property
    def free_parameters(self) -> tuple[str, ...]:
        """The parameters that vary along the branch."""
        return self._recipe.parameters

    @property
    def kind(self) -> str | None:
        """For a two-parameter curve, the kind of point that it consists of."""
        return self._recipe.kind

    def __len__(self) -> int:
        return len(self._points)

    def __iter__(self) -> Iterator[AnyPoint]:
        return iter(self._points)

    def __contains__(self, item: object) -> bool:
        return any(item is point or item == (point.label or point) for point in self._points)

    @overload
    def __getitem__(self, key: int | str) -> AnyPoint: ...

    @overload
    def __getitem__(self, key: slice) -> Sequence[AnyPoint]: ...

    def __getitem__(self, key: int | str | slice) -> Any:
        if not isinstance(key, str):
            return self._points[key]
        labelled = {str(point.label): point for point in self.special()}
        if key not in labelled:
            raise UnknownLabel(*unknown_name("label", key, labelled).args)
        return labelled[key]

    def special(self, kind: str | None = None, *, harmonic: int | None = None) -> list[AnyPoint]:
        """The labelled points, or those of one `kind`, outward from the start.

        `harmonic` selects among collective Hopf points.
        """
        if kind is not None and kind not in LABELS:
            raise unknown_name("kind", kind, LABELS)
        points = (self._points[i] for i in _outward(self._distances))
        if harmonic is not None:
            wanted = whole_number("harmonic", harmonic, 0, MOST_HARMONICS)
            points = (point for point in points if point._details.harmonic == wanted)
        return [point for point in points if point.kind and kind in (None, point.kind)]

    def at(self, /, **where: float) -> list[AnyPoint]:
        """Every point at which a quantity has a value, nearest the start first: `at(rho=0.8)`.

        Each is solved for, not interpolated. The quantity is a parameter, a cycle's period or
        mean field, or an equilibrium's state.
        """
        if len(where) != 1:
            raise InputError("at() takes exactly one name and its value, such as at(rho=0.8).")
        [(name, wanted)] = where.items()
        value = finite_number(name, wanted)
        if name in self[0].parameters and name not in (
            *self.free_parameters,
            *self[0]._quantities(),
        ):
            free = ", ".join(self.free_parameters)
            raise InputError(f"{name} is fixed on this branch, along which {free} varies.")
        with np.errstate(all="ignore"):
            found = list(self._crossings(name, value))
        return [point for _, point in sorted(found, key=lambda item: abs(item[0]))]

    def table(self) -> dict[str, list[Any]]:
        """One row for each point, as columns by name: `pandas.DataFrame(branch.table())`.

        Cycles have the columns `min(x)` and `max(x)` for each state x.
        """
        return _table(self._points, self.free_parameters)

    def _crossings(self, name: str, value: float) -> Iterator[tuple[float, Any]]:
        stations = self._with_extrema(name, value)
        offsets = np.array([point._value(name) - value for _, point in stations])
        offsets[np.abs(offsets) <= _EXACT * abs(value)] = 0.0
        if StopReason.CLOSED in self.stop_reasons and offsets[0] == 0:
            offsets[-1] = np.nan  # the start again
        for i, (distance, point) in enumerate(stations):
            if offsets[i] == 0 and (i == 0 or offsets[i - 1] != 0):
                yield distance, point
            elif i + 1 < len(stations) and np.sign(offsets[i]) * np.sign(offsets[i + 1]) < 0:
                further, after = stations[i + 1]
                try:
                    solved = solve_between(self._recipe, point, after, name, value)
                except StepFailure:
                    point.model.native.raise_pending()
                    raise ConvergenceError(
                        f"The branch passes {name}={value:g} just after {point!r}, but no "
                        "solution converges there. Follow it with a smaller max_step."
                    ) from None
                fraction = offsets[i] / (offsets[i] - offsets[i + 1])
                yield distance + fraction * (further - distance), solved

    def _with_extrema(self, name: str, value: float) -> list[tuple[float, Point]]:
        """The points, plus any turn of `name` between two of them that may reach `value`."""
        values = np.array([point._value(name) for point in self._points])
        rises = np.r_[0.0, np.diff(values), 0.0]
        suspects: set[int] = set()
        for i, point in enumerate(self._points):
            before, after = rises[i : i + 2]
            located = point.kind == "LP" and self.free_parameters == (name,)
            beyond = (value - values[i]) * np.sign(before - after)
            if before * after < 0 and not located and 0 < beyond < abs(before - after):
                suspects |= {i - 1, i}
        stations: list[tuple[float, Point]] = list(zip(self._distances, self._points, strict=True))
        for i in sorted(suspects, reverse=True):
            if turn := extremum_between(self._recipe, self[i], self[i + 1], name):
                stations.insert(i + 1, ((self._distances[i] + self._distances[i + 1]) / 2, turn))
        return stations

    def _title(self) -> str:
        noun = self[0]._plural
        title = f"{self.kind} curve of {noun}" if self.kind else f"Branch of {noun}"
        return f"{title} in {', '.join(self.free_parameters)}: {len(self)} points"

    def _summary(self) -> tuple[str, dict[str, list[Any]], list[str]]:
        """A title, remarks, and a table of the start and then each direction's labelled points."""
        first = _outward(self._distances)[0]
        legs = self._points[first::-1], self._points[first:]
        points = [self[first], *(point for leg in legs for point in leg[1:] if point.kind)]
        table = _table(points, self.free_parameters, True)
        next(iter(table.values()))[0] = self[first].label or "start"
        remarks = [] if self.kind else stability_remarks(legs, self.free_parameters[0])
        remarks += neutrality_remarks(points) + criticality_remarks(points)
        reasons = dict.fromkeys(self.stop_reasons)
        remarks += [f"Stopped ({reason}): {reason.message}" for reason in reasons]
        return self._title(), table, [*remarks, *self.notes]

    def __repr__(self) -> str:
        return text_table(*self._summary())

    def _repr_html_(self) -> str:
        return html_table(*self._summary())


def numbered(points: Sequence[Point], distances: Sequence[float]) -> tuple[Point, ...]:
    """`points`, with a label for each special one, numbered outward from the start."""
    result = list(points)
    counts: dict[str, int] = {}
    special = [(abs(distances[i]), i, point.kind) for i, point in enumerate(points) if point.kind]
    for _, i, kind in sorted(special):
        counts[kind] = counts.get(kind, 0) + 1
        separator = "-" if kind[-1].isdigit() else ""
        result[i] = result[i]._with(label=f"{kind}{separator}{counts[kind]}")
    return tuple(result)


def _outward(distances: Sequence[float]) -> list[int]:
    return sorted(range(len(distances)), key=lambda i: abs(distances[i]))


def _table(
    points: Sequence[Point], free: Sequence[str], brief: bool = False
) -> dict[str, list[Any]]:
    """A model's name that is also a column's, such as `period`, keeps it; ours gains a `_`."""
    model = points[0].model
    taken = {*free, *model.states, *model.mean_fields}

    def own(name: str) -> str:
        return next(n for i in itertools.count() if (n := name + "_" * i) not in taken)

    table: dict[str, list[Any]] = {own("label"): [point.label or "" for point in points]}
    if not brief:
        table[own("kind")] = [point.kind or "" for point in points]
    value = Point._shown_parameter if brief else Point._value
    table |= {name: [value(point, name) for point in points] for name in free}
    rows = [point._shown() if brief else point._columns() for point in points]
    for name in rows[0]:
        heading = own(name) if name in table else name
        table[heading] = [row[name] for row in rows]
    for name in points[0]._rates():
        table[own(name)] = [rounded(point._rates()[name], brief) for point in points]
    for name in ("frequency", "harmonic", "strength", "group", "event"):
        column = [getattr(point._details, name) for point in points]
        if any(value is not None for value in column):
            table[own(name)] = [rounded(value, brief and name == "strength") for value in column]
    table |= {own(name): column for name, column in criticality_column(points).items()}
    if not brief and points[0]._has_stability:
        table[own("stable")] = [point.stable for point in points]
    return table
