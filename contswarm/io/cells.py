"""The lines of a text table, and their division into cells."""

import csv
import re
from typing import NamedTuple

# A spreadsheet's bad cells, such as #N/A and #DIV/0!, are not comments.
_HASH = r"#(?![A-Z/0-9]+[!?]|N/A|NV\b)"
_COMMENT = re.compile(rf'[\s"]*(?:{_HASH}|[%!]|//|```)')


class Line(NamedTuple):
    number: int
    text: str

    @property
    def is_comment(self) -> bool:
        return _COMMENT.match(self.text) is not None


def without_comment(text: str) -> str:
    """`text` up to the `#` that follows its cells."""
    return re.split(rf"\s{_HASH}", text)[0]


def separator_of(row: str) -> str:
    """What divides a row of numbers. A space stands for any run of blanks."""
    for separator in ";|":
        if separator in row:
            return separator
    bare = re.sub(r'"[^"]*"', "0", row).strip()
    # A comma between digits, in a row that blanks already divide, is a decimal comma.
    if "," in bare and (re.search(r"\s,|,\s", bare) or not re.search(r"[0-9]\s+[-+0-9]", bare)):
        return ","
    return "\t" if "\t" in bare and not re.search(r"[0-9] +[-+.0-9]", bare) else " "


def cells_of(text: str, separator: str) -> list[str]:
    """The cells without their quotes, and without the empty ones at the end."""
    if separator == " ":
        cells = re.findall(r'"[^"]*"|\S+', text)
    elif '"' in text:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = text.split(separator)
    cells = [_unquoted(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _unquoted(cell: str) -> str:
    cell = cell.strip(' \t"')
    # The prime of x' is no quote: that column is not x.
    return cell.strip(" \t\"'") if cell.startswith("'") else cell
