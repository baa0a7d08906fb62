"""Stages that repeat one computation `over` several parameter values, through `cs.sweep`."""

import contextlib
import contextvars
import functools
import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from contswarm import __version__
from contswarm.continuation.branch import Branch
from contswarm.continuation.display import text_table
from contswarm.errors import ContswarmError, ContswarmWarning, InputError, warn
from contswarm.running import keys
from contswarm.running.report import stacked

if TYPE_CHECKING:
    from contswarm.running.plan import Plan
    from contswarm.running.runner import Run

Case = dict[str, float]

BRANCHES, TABLE, SPECTRUM = "a set of branches", "a table", "a spectrum"
_MOST_CASES = 10_000
_MOST_ROWS_SHOWN = 60

# Where cases run, and a function from a scan's digest to the folder that keeps its finished cases.
_SHARED: contextvars.ContextVar[tuple[Any, Callable[[str], Path] | None]] = contextvars.ContextVar(
    "shared", default=(None, None)
)


class Table(Mapping[str, list[Any]]):
    """Named columns. A results file gives them back as a plain dict."""

    def __init__(self, rows: Sequence[Mapping[str, Any]]) -> None:
        self._columns = {name: [row[name] for row in rows] for name in rows[0]}
        self._rows = len(rows)

    def __getitem__(self, name: str) -> list[Any]:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def table(self) -> dict[str, list[Any]]:
        return dict(self._columns)

    def __repr__(self) -> str:
        title = f"{self._rows} {'row' if self._rows == 1 else 'rows'}"
        if self._rows > _MOST_ROWS_SHOWN:
            return f"{title} of {', '.join(self)}"
        return text_table(title, self._columns, [])


class Branches(dict[str, Branch]):
    """One branch for each case, under a name such as "alpha=0.5"."""

    def __init__(self, cases: Sequence[Case], branches: Sequence[Branch]) -> None:
        super().__init__(zip(map(case_name, cases), branches, strict=True))
        self._cases = cases

    def table(self) -> dict[str, list[Any]]:
        tables = [branch.table() for branch in self.values()]
        return stacked(list(zip(self._cases, tables, strict=True)))


def case_name(case: Case) -> str:
    parts = (f"{name}={repr(value).removesuffix('.0')}" for name, value in case.items())
    return ", ".join(parts) or "branch"


def over(where: str, value: Any, scope: Any) -> list[Case]:
    """Every combination of a table's values. A list of such tables gives theirs in turn."""
    grids = keys.list_of(keys.table_of(keys.text, keys.list_of(keys.number)))(where, value, scope)
    if sum(math.prod(map(len, grid.values())) for grid in grids) > _MOST_CASES:
        raise InputError(f"{where} has more than the limit of {_MOST_CASES} cases.")
    if any(grid.keys() != grids[0].keys() for grid in grids):
        raise InputError(f"Every table in {where} must name the same parameters.")
    names = list(grids[0])
    rows = [row for grid in grids for row in itertools.product(*(grid[name] for name in names))]
    if len(set(rows)) < len(rows):
        raise InputError(f"{where} has a case twice.")
    return [dict(zip(names, row, strict=True)) for row in rows]


def has_cases(plan: "Plan") -> bool:
    """Whether there is work to share out: a grid, or a stage with `over`."""
    return bool(plan.cases) or any("over" in step.options for step in plan.stages)


def check_no_grid(products: Mapping[str, str], grid: Mapping[str, Case]) -> None:
    """A grid's workers can neither start sweeps of their own nor keep these results' tables."""
    for name, product in products.items():
        if grid and product in (BRANCHES, TABLE, SPECTRUM):
            raise InputError(f"stages.{name} gives {product}, which a file with a [grid] cannot.")


@contextlib.contextmanager
def sharing(executor: Any, run: "Run") -> Iterator[None]:
    """Within the block, scans go to `executor` and keep their cases until `run` is complete."""
    token = _SHARED.set((executor, run.output.case_folder))
    try:
        yield
    finally:
        _SHARED.reset(token)


def scan(function: Callable[..., Any], study: Any, cases: Sequence[Any]) -> list[Any]:
    """`function(study, case)` for each case. If one fails, the others stay for the next run."""
    from contswarm.sweeping import sweep
    from contswarm.sweeping.fingerprint import fingerprint

    if len(cases) == 1:
        return [function(study, cases[0])]
    executor, folder = _SHARED.get()
    work = functools.partial(_run_case, function, study)
    out = folder(fingerprint((work, cases, __version__))) if folder else None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\d+ of \d+ cases failed|The sweep was interrupted")
        answers = sweep(work, [{"case": case} for case in cases], executor=executor, out=out)
    if failures := answers.failures:
        raise ContswarmError(
            f"{len(failures)} of {len(cases)} cases have no result. The first is "
            f"{case_name(failures[0].case['case'])}: {failures[0].reason}"
        )
    for case, (_, messages) in zip(cases, answers, strict=True):
        for message in messages:
            warn(f"{case_name(case)}: {message}")
    return [result for result, _ in answers]


def _run_case(function: Callable[..., Any], study: Any, case: Case) -> tuple[Any, list[str]]:
    """Warnings are stored with the result, so that a resumed run repeats them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ContswarmWarning)
        result = function(study, case)
    return result, [str(warning.message) for warning in caught]
