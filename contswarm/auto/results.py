"""`BifurcationDiagram`: what `run` returns, and the operations on it."""

import dataclasses
import html
import numbers
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from contswarm.auto.constants import TYPE_AND_COUNT
from contswarm.auto.family import Family, joined
from contswarm.auto.solution import Solution
from contswarm.continuation.branch import Branch, UnknownLabel
from contswarm.errors import InputError


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class BifurcationDiagram(Sequence[Family]):
    """A sequence of branches. `r("LP1")`, `r(3)`, `r("UZ")` and `r()` give labelled solutions."""

    _families: tuple[Family, ...] = ()
    _highest: tuple[int, int] = (0, 0)  # branch number and label, in the runs that led here
    _resume: int = -1  # the solution from which a run on the whole diagram starts

    @property
    def branches(self) -> list[Branch]:
        """The branches that were computed here, for the rest of the package."""
        return [family.branch for family in self._families if family.branch is not None]

    def __len__(self) -> int:
        return len(self._families)

    def __iter__(self) -> Iterator[Family]:
        return iter(self._families)

    def __getitem__(self, key: Any) -> Any:
        """A branch by its position, or a column of the first branch by its heading."""
        if isinstance(key, slice):
            return BifurcationDiagram(self._families[key], self._highest)
        return self._families[0][key] if isinstance(key, str) else self._families[key]

    def __call__(self, key: Any = None) -> Any:
        """One solution for a label or a type with a count; otherwise a list."""
        if key is None:
            return list(self._solutions)
        if isinstance(key, list | tuple):
            found = [self(item) for item in key]
            return [s for item in found for s in (item if isinstance(item, list) else [item])]
        if isinstance(key, numbers.Integral) and not isinstance(key, bool):
            matches = [solution for solution in self._solutions if solution.label == key]
            if len(matches) > 1:
                raise InputError(f"{len(matches)} solutions have the label {key}. Use relabel.")
        elif isinstance(key, str) and (match := TYPE_AND_COUNT.fullmatch(key)):
            matches = [solution for solution in self._solutions if solution.kind == match[1]]
            if not match[2]:
                return matches
            matches = matches[int(match[2]) - 1 : int(match[2])]
        else:
            matches = []
        if not matches:
            known = ", ".join(f"{name} ({s.label})" for s, name in self._named()[:30]) or "none"
            raise UnknownLabel(f"No solution is labelled {key!r:.40}. Available: {known}.")
        return matches[0]

    def __add__(self, other: object) -> "BifurcationDiagram":
        if not isinstance(other, BifurcationDiagram):
            return NotImplemented
        highest = max(self._highest[0], other._highest[0]), max(self._highest[1], other._highest[1])
        return BifurcationDiagram(self._families + other._families, highest)

    def __radd__(self, other: object) -> "BifurcationDiagram":
        """So that `sum` works, and an accumulation may start from `[]`."""
        return self if isinstance(other, int | list) and not other else NotImplemented

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self._families))

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore mathjax_ignore">{html.escape(repr(self))}</pre>'

    @cached_property
    def _solutions(self) -> tuple[Solution, ...]:
        numbers = [abs(family._rows.number) for family in self._families]
        labels = [label for family in self._families for label in family._rows.labels]
        highest = max([self._highest[0], *numbers]), max([self._highest[1], *labels])
        solutions = (solution for family in self._families for solution in family._solutions)
        return tuple(dataclasses.replace(solution, _highest=highest) for solution in solutions)

    def _named(self) -> list[tuple[Solution, str]]:
        """Each solution, with the type and count that select it."""
        counts: dict[str, int] = {}
        named = []
        for solution in self._solutions:
            counts[solution.kind] = count = counts.get(solution.kind, 0) + 1
            named.append((solution, f"{solution.kind}{'-' * solution.kind[-1].isdigit()}{count}"))
        return named


def relabel(diagram: BifurcationDiagram) -> BifurcationDiagram:
    """The same diagram with the labels 1, 2, 3, ..."""
    families, first = [], 1
    for family in check_diagram(diagram, "relabel"):
        families.append(family._relabelled(first))
        first += int(np.count_nonzero(family._rows.labels))
    return BifurcationDiagram(tuple(families), _resume=diagram._resume)


def merge(diagram: BifurcationDiagram) -> BifurcationDiagram:
    """Join consecutive branches that leave one point in opposite directions, and relabel."""
    families: list[Family] = []
    for family in check_diagram(diagram, "merge"):
        if families and (both := joined(families[-1], family)) is not None:
            families[-1] = both
        else:
            families.append(family)
    return relabel(BifurcationDiagram(tuple(families)))


def check_diagram(diagram: object, verb: str) -> BifurcationDiagram:
    if not isinstance(diagram, BifurcationDiagram):
        raise InputError(f"{verb} needs the result of run or load, not {type(diagram).__name__}.")
    return diagram
