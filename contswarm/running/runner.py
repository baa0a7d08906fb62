"""Carrying out a plan, and writing its results file, tables and figures.

Until a run is complete, all that it writes has "partial" in its name. So a run that is killed,
interrupted or fails never replaces the files of an earlier complete one.
"""

import contextlib
import shutil
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from contswarm.errors import ContswarmError
from contswarm.io.atomic import atomic_path
from contswarm.io.results import save
from contswarm.io.tables import write_csv
from contswarm.running.computing import Outcome, cause, run_grid, run_stages
from contswarm.running.figures import drawn
from contswarm.running.plan import Plan, Step
from contswarm.running.references import references_in, resolved
from contswarm.running.report import described, stacked, table_of


class Run:
    """One run of `plan` into `folder`. `say` prints; `failures` collects what went wrong."""

    def __init__(self, plan: Plan, folder: Path, say: Callable[[str], None]) -> None:
        self._plan, self._folder, self._say = plan, folder, say
        self._written: list[str] = []
        self._case_folders: list[Path] = []
        self.failures: list[str] = []
        self.interrupted = False

    def carry_out(self, executor: Any = None) -> None:
        """Compute, print and write everything that can be."""
        self._check_folder()
        if self._plan.title:
            self._say(f"{self._plan.title}\n")
        outcomes = self._grid(executor) if self._plan.cases else self._single()
        self.interrupted = any(outcome.interrupted for outcome in outcomes.values())
        for case, outcome in outcomes.items():
            self.failures += [f"{case}: {text}" if case else text for text in outcome.failures]
        results = {case: outcome.results for case, outcome in outcomes.items() if outcome.results}
        if results:
            self._write(results, complete=not (self.failures or self.interrupted))

    def _check_folder(self) -> None:
        """Find out before the work, not after it, that nothing can be written."""
        with contextlib.suppress(_Abandoned), atomic_path(self._path("results", "h5", True)):
            raise _Abandoned

    def _single(self) -> dict[str, Outcome]:
        def finished(name: str, outcome: Outcome) -> None:
            with contextlib.suppress(ContswarmError):  # The last attempt to save will report it.
                save(outcome.results, self._path("results", "h5", False))
            with self._attempt(f"Stage {name!r} cannot be shown: "):
                self._say(described(outcome.results[name], name) + "\n")

        return {"": run_stages(self._plan.subject, self._plan.stages, finished)}

    def _grid(self, executor: Any) -> dict[str, Outcome]:
        def folder(digest: str) -> Path:
            self._case_folders.append(self._folder / f"cases.partial-{digest[:12]}")
            return self._case_folders[-1]

        outcomes = run_grid(self._plan, folder, executor)
        for case, outcome in outcomes.items():
            if outcome.results:
                with self._attempt(f"{case} cannot be shown: "):
                    self._say(described(outcome.results, case) + "\n")
        return outcomes

    def _write(self, results: Mapping[str, Mapping[str, Any]], complete: bool) -> None:
        with self._attempt(), self._file("results", "h5", complete) as path:
            save(results.get("", results), path)
            if complete:
                for folder in self._case_folders:
                    shutil.rmtree(folder, ignore_errors=True)
        # Tables and figures under their full names always belong to results.h5.
        complete = complete and bool(self._written)
        for stage in self._plan.stages:
            with self._attempt(f"The table of {stage.name!r} failed: "):
                self._write_table(stage.name, results, complete)
        for figure in () if self.interrupted else self._plan.figures:
            with self._attempt(f"Figure {figure.name!r} failed: "):
                self._write_figure(figure, results, complete)
        if self._written:
            self._say(f"Wrote to {self._folder}: {', '.join(self._written)}")

    def _write_table(self, name: str, results: Mapping[str, Any], complete: bool) -> None:
        parts = [
            (self._plan.cases.get(case, {}), table)
            for case, stages in results.items()
            if (table := table_of(stages.get(name)))
        ]
        if parts:
            with self._file(name, "csv", complete) as path:
                write_csv(stacked(parts), path)

    def _write_figure(self, figure: Step, results: Mapping[str, Any], complete: bool) -> None:
        needed = {reference.stage for reference in references_in(figure.options)}
        cases = {
            case: resolved(figure.options, stages)
            for case, stages in results.items()
            if needed <= stages.keys()
        }
        if cases:
            picture = drawn(figure.kind, cases)
            with self._file(figure.name, "png", complete) as path, atomic_path(path) as scratch:
                picture.savefig(scratch, dpi="figure")

    def _path(self, name: str, suffix: str, complete: bool) -> Path:
        return self._folder / f"{name}{'' if complete else '.partial'}.{suffix}"

    @contextlib.contextmanager
    def _file(self, name: str, suffix: str, complete: bool) -> Iterator[Path]:
        """Yield the path to write. A complete file, once written, retires its partial one."""
        yield (path := self._path(name, suffix, complete))
        self._written.append(path.name)
        if complete:
            with contextlib.suppress(OSError):
                self._path(name, suffix, False).unlink()

    @contextlib.contextmanager
    def _attempt(self, context: str = "") -> Iterator[None]:
        try:
            yield
        except Exception as error:  # One file's failure should not cost the others.
            self.failures.append(context + cause(error))


class _Abandoned(Exception):
    """Leaves `atomic_path` without replacing anything."""
