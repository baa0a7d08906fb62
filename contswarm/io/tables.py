"""Tables of numbers: sampled orbits in, CSV files out."""

import csv
import io
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.errors import InputError
from contswarm.io.atomic import write_text
from contswarm.io.text import PathLike, parse_number, read_text

MAX_LINE_LENGTH = 100_000

# A spreadsheet's bad cells, such as #N/A and #DIV/0!, are not comments.
_HASH = r"#(?![A-Z/0-9]+[!?]|N/A|NV\b)"
_COMMENT = re.compile(rf'[\s"]*(?:{_HASH}|[%!]|//|```)')
_FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "\n", "＝", "＋", "－", "＠")
_UNIT = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_STARTS_WITH_NUMBER = re.compile(r"""[\s"';,|]*[+-]?[.,]?[0-9][0-9.,eEdD+-]*(?:[\s"';|]|$)""")
_STARTS_WITH_BAD_CELL = re.compile(
    r"\s*(?:[+-]?[0-9.]+,|(?i:[+-]?(?:nan|inf)\b)|#[A-Z/0-9]+[!?]|#N/A)"
)


class _Line(NamedTuple):
    number: int
    text: str


def read_orbit_table(path: PathLike, states: Sequence[str]) -> tuple[FloatArray, FloatArray]:
    """Read a sampled orbit: increasing times (rows,) and values (rows, len(states)).

    With a header, columns are matched to `states` by name, and the time is the column `t` or
    `time`, or else the first. Without one, the columns are the time and then `states`.
    """
    text = read_text(path)
    try:
        above, body = _split_at_first_row(text)
        separator = _separator(body[0].text)
        rows = [_cells(line.text, separator) for line in body]
        columns = _choose_columns(above, body[0], separator, states)
        table = _numbers(body, rows, columns)
        _check_times(table[:, 0], body)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return table[:, 0].copy(), table[:, 1:].copy()


def write_csv(columns: Mapping[str, Sequence[Any] | np.ndarray], path: PathLike) -> None:
    """Write named columns atomically, with every digit, and with text kept from running."""
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
        raise InputError(f"The columns of a table must have equal lengths: {lengths}.")
    stream = io.StringIO()
    writer = csv.writer(stream)
    writer.writerow(map(_cell_text, columns))
    writer.writerows(map(_cell_text, row) for row in zip(*columns.values(), strict=True))
    write_text(stream.getvalue(), path)


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, numbers.Integral):
        return str(value)
    if isinstance(value, numbers.Real):
        return repr(float(value))
    if isinstance(value, numbers.Complex):
        return repr(complex(value))
    # Spreadsheets in many countries split at semicolons and tabs, so a cell may start there too.
    parts = re.split(r"(?<=[;\t\r\n])", str(value))
    return "".join(
        f"'{part}" if part.lstrip(' "').startswith(_FORMULA_START) else part for part in parts
    )


def _split_at_first_row(text: str) -> tuple[list[_Line], list[_Line]]:
    """The titles, comments and header; then the rows, without their comments."""
    lines = [_Line(number, line) for number, line in enumerate(text.split("\n"), 1)]
    lines = [line for line in lines if line.text.strip(" \t,;|\"'-=")]
    for line in lines:
        if len(line.text) > MAX_LINE_LENGTH:
            raise InputError(f"line {line.number} has over {MAX_LINE_LENGTH} characters.")
    first = next((k for k, line in enumerate(lines) if _is_row(line.text)), None)
    if first is None:
        raise InputError("no rows of numbers were found.")
    body = [
        _Line(line.number, _without_comment(line.text))
        for line in lines[first:]
        if not _COMMENT.match(line.text)
    ]
    return lines[:first], body


def _without_comment(text: str) -> str:
    return re.split(rf"\s{_HASH}", text)[0]


def _is_row(text: str) -> bool:
    """Whether a line is data, even if damaged, as opposed to a title such as `200 samples`."""
    if not _STARTS_WITH_NUMBER.match(text) and not _STARTS_WITH_BAD_CELL.match(text):
        return False
    text = _without_comment(text)
    separator = _separator(text)
    cells = [cell for cell in _cells(text, separator) if cell]
    numeric = sum(_STARTS_WITH_NUMBER.match(cell) is not None for cell in cells)
    return numeric >= 2 and (separator != " " or 2 * numeric > len(cells))


def _separator(row: str) -> str:
    for separator in ";|":
        if separator in row:
            return separator
    bare = re.sub(r'"[^"]*"', "0", row).strip()
    # A comma between digits, in a row that blanks already divide, is a decimal comma.
    if "," in bare and (re.search(r"\s,|,\s", bare) or not re.search(r"[0-9]\s+[-+0-9]", bare)):
        return ","
    return "\t" if "\t" in bare and not re.search(r"[0-9] +[-+.0-9]", bare) else " "


def _cells(text: str, separator: str) -> list[str]:
    if separator == " ":
        cells = re.findall(r'"[^"]*"|\S+', text)
    elif '"' in text:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = text.split(separator)
    cells = [cell.strip(" \t\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _choose_columns(
    above: list[_Line], first: _Line, separator: str, states: Sequence[str]
) -> list[int]:
    """The positions of the time and of each state."""
    row = _cells(first.text, separator)
    for line in reversed(above):
        names = _header_names(line.text, separator, row)
        found = [_find(names, state, states) for state in states]
        if len(names) == len(row) and all(len(places) == 1 for places in found):
            columns = [places[0] for places in found]
            _refuse_damaged_rows([item for item in above if item.number > line.number], separator)
            return [_time_column(names, columns, line), *columns]
    for line in reversed(above):
        _refuse_other_header(line, separator, row, states)
    filled = [column for column, cell in enumerate(row) if cell]
    if len(filled) != len(states) + 1:
        raise InputError(
            f"line {first.number} has {len(filled)} columns, but the time and "
            f"{', '.join(states):.200} make {len(states) + 1}. Add a header row to name them."
        )
    return filled


def _refuse_damaged_rows(below_header: list[_Line], separator: str) -> None:
    """Units may stand between the header and the first good row, but numbers may not."""
    for line in below_header:
        cells = _cells(line.text, separator)
        if not _COMMENT.match(line.text) and any(
            _STARTS_WITH_NUMBER.match(cell) and cell != "1" for cell in cells
        ):
            raise InputError(f"line {line.number} is not a row of numbers: {line.text!r:.60}.")


def _header_names(text: str, separator: str, row: list[str]) -> list[str]:
    """The column names on a line, without units. They need not be divided as the rows are."""
    text = re.sub(r"^[\s#%!/]*[#%!/]\s*(?:\w+:)?", "", text)
    readings = [
        [_UNIT.sub("", name).strip() for name in _cells(text, candidate)]
        if candidate != " "
        else _cells(_UNIT.sub("", text), " ")
        for candidate in (separator, ",", ";", "\t", " ")
    ]
    return next((names for names in readings if len(names) == len(row)), max(readings, key=len))


def _find(names: list[str], state: str, states: Sequence[str]) -> list[int]:
    """The columns called `state`; failing that, those that differ from it only in case."""
    exact = [column for column, name in enumerate(names) if name == state]
    return exact or [
        column
        for column, name in enumerate(names)
        if name.casefold() == state.casefold() and name not in states
    ]


def _time_column(names: list[str], taken: list[int], header: _Line) -> int:
    free = [column for column, name in enumerate(names) if name and column not in taken]
    for wanted in ("t", "time"):
        named = [column for column in free if names[column] == wanted]
        named = named or [column for column in free if names[column].casefold() == wanted]
        if len(named) == 1:
            return named[0]
    if free == [0]:
        return 0
    raise InputError(f"line {header.number}: name exactly one column 't' or 'time'.")


def _refuse_other_header(
    line: _Line, separator: str, row: list[str], states: Sequence[str]
) -> None:
    """Columns are never taken by position against a header that may say otherwise."""
    names = _header_names(line.text, separator, row)
    known = [state for state in states if _find(names, state, states)]
    timed = any(name.casefold() in ("t", "time") for name in names)
    fits = len(names) == len(row)
    if _COMMENT.match(line.text) or separator == " ":
        is_header = timed and (fits or bool(known)) and len(names) <= len(row) + 1
        is_header |= len(known) == len(states) == len(names) - 1
    else:
        is_header = len(_cells(line.text, separator)) == len(row) or (timed and bool(known))
    if not is_header and not len(known) == len(states) == len(names):
        return
    for state in states:
        if (count := len(_find(names, state, states))) != 1:
            problem = "more than one column" if count else "no column"
            raise InputError(
                f"line {line.number}: the header has {problem} for the state {state!r} "
                f"(it names {', '.join(names)!r:.200})."
            )
    raise InputError(
        f"line {line.number} names {len(names)} columns, but the first row has {len(row)}."
    )


def _numbers(body: list[_Line], rows: list[list[str]], columns: list[int]) -> FloatArray:
    for line, row in zip(body, rows, strict=True):
        # Columns that are not needed may be left empty.
        if len(row) > len(rows[0]) or len(row) <= max(columns):
            raise InputError(
                f"line {line.number} has {len(row)} columns, but line {body[0].number} has "
                f"{len(rows[0])}: {line.text.strip()!r:.60}."
            )
    chosen = [[row[column] for column in columns] for row in rows]
    _check_commas(body, chosen)
    table = np.empty((len(rows), len(columns)))
    for index, row in enumerate(chosen):
        try:
            table[index] = [parse_number(cell.replace(",", ".")) for cell in row]
        except InputError as error:
            cause = error if all(row) else "a value is missing."
            raise InputError(f"line {body[index].number}: {cause}") from None
    return table


def _check_commas(body: list[_Line], rows: list[list[str]]) -> None:
    """Accept commas as decimal marks only if they cannot be separating thousands."""
    commas = [
        (line, cell) for line, row in zip(body, rows, strict=True) for cell in row if "," in cell
    ]
    if not commas:
        return
    points = any("." in cell for row in rows for cell in row)
    if points or all(_GROUPED.fullmatch(cell) for _, cell in commas):
        line, cell = commas[0]
        raise InputError(
            f"line {line.number}: the comma in {cell!r:.40} could mark decimals or thousands. "
            "Save the table with decimal points and no thousands separators."
        )


def _check_times(times: FloatArray, body: list[_Line]) -> None:
    if len(times) < 2:
        raise InputError("an orbit needs more than one row.")
    backward = np.flatnonzero(times[1:] <= times[:-1]) + 1
    if backward.size:
        index = backward[0]
        raise InputError(
            f"line {body[index].number}: the time must increase, but {times[index]:g} follows "
            f"{times[index - 1]:g}. Put the time first, or name its column 't'."
        )
