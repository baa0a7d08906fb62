"""The ways to read a line as the names of columns, and which state each name is."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from contswarm.io.cells import cells_of, without_comment

TIME_NAMES = ("t", "time")
ABOUT_COLUMNS = re.compile(r"\b(?:columns?|cols?|fields|variables|header)\b", re.IGNORECASE)
UNIT = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")

_MARKER = re.compile(r"^[\s#%!/]*[#%!/]\s*|^\s*(?:[*@>]+|--)\s+")
_LABEL = re.compile(rf"{ABOUT_COLUMNS.pattern}\s*(?:=|are\b:?)|:(?=\s)|^\w+:", re.IGNORECASE)
_NUMBERING = re.compile(
    r"(?<![^\s,;])(?:col(?:umn)?\.? ?([0-9]{1,4})(?: ?[:=.)-]| is\b| )|([0-9]{1,4}) ?[:.)](?!\d))",
    re.IGNORECASE,
)
# Tellurium and COPASI write the concentration of x as [x].
_CONCENTRATION = re.compile(r"(?<![^\s\"'])\[(\w+)\](?![^\s\"'])")
_UNIT_IN_WORDS = re.compile(r"(?<=\S) in [^\s,;|]+")
_TRAILING_VALUES = re.compile(r"(?:[\s,;]{1,9}\w+ ?= ?[-+.0-9eE]+){1,20}\s*$")
_TEX = re.compile(r"\$([^$]*)\$")
_TEX_MARKUP = re.compile(r"\\(?:math[a-z]+|text[a-z]*)|[\\{}]")


class Reading(NamedTuple):
    """One division of a line into names."""

    names: list[str]
    separator: str
    label: str = ""  # what comes before the names, as in "columns: t x y"


def content(text: str) -> str:
    """A line without the marks that make it a comment."""
    if (quoted := text.strip()).count('"') == 2 and re.fullmatch(r'"[#%!].*"[,;]*', quoted):
        text = quoted.rstrip(",;").strip('"')
    return _MARKER.sub("", text)


def numbered_names(text: str) -> dict[int, str]:
    """The names by their numbers, if `text` is like "1:t 2:x" or "column 2: x"."""
    before, *parts = _NUMBERING.split(text)
    if before.strip() and not ABOUT_COLUMNS.search(before):
        return {}
    items = zip(parts[::3], parts[1::3], parts[2::3], strict=True)
    return {int(long or short): name.strip(" \t,;") for long, short, name in items}


def readings(text: str, separator: str) -> list[Reading]:
    """Each way to divide a line, likeliest first. Names need not be divided as the rows are."""
    text = _TRAILING_VALUES.sub("", without_comment(text))
    found = []
    if len(numbered := numbered_names(text)) > 1 and min(numbered) <= 1:
        places = range(min(numbered), max(numbered) + 1)
        found.append(Reading([_name(numbered.get(place, "?")) for place in places], ","))
    # Once is a phrase, as in "time in seconds". Repeated, it gives each column's unit.
    if len(_UNIT_IN_WORDS.findall(text)) > 1:
        text = _UNIT_IN_WORDS.sub("", text)
    found += _divisions(text, separator, "")
    if ends := [label.end() for label in _LABEL.finditer(text)]:
        label, rest = text[: ends[-1]], text[ends[-1] :].strip()
        if ABOUT_COLUMNS.search(label):
            rest = re.sub(r",? and ", ", ", rest).rstrip(".")
        found = _divisions(rest, separator, label) + found
    return found


def columns_called(state: str, names: Sequence[str], states: Sequence[str]) -> list[int]:
    """The columns called `state`; failing that, those that can only be it in another case."""
    exact = [column for column, name in enumerate(names) if name == state]
    folded = state.casefold()
    # Beside a state T, a column t is the time unless the time has another column.
    if exact or (folded == "t" and "time" not in map(str.casefold, names)):
        return exact
    alike = [k for k, name in enumerate(names) if name.casefold() == folded and name not in states]
    claimants = (other for other in states if other.casefold() == folded and other not in names)
    return alike if alike and len(list(claimants)) == 1 else []


def _divisions(text: str, separator: str, label: str) -> list[Reading]:
    if UNIT.fullmatch(text.strip()):  # Brackets round everything hold a list, not a unit.
        text = text.strip()[1:-1]
    found = []
    for candidate in dict.fromkeys((separator, ",", ";", "\t", "|", " ")):
        if candidate == " ":
            bare = text.lstrip("; ")
            # Between blanks, [x] is a column of its own or the unit of the one before.
            forms = [UNIT.sub("", bare), UNIT.sub("", _CONCENTRATION.sub(r"\1", bare))]
            divisions = [cells_of(form, " ") for form in forms]
        else:
            divisions = [cells_of(text, candidate)] if candidate in text else []
        found += [Reading([*map(_name, cells)], candidate, label) for cells in divisions]
    aligned = re.split(r"\s{2,}", text.strip())
    return [*found, Reading([*map(_name, aligned)], " ", label)]


def _name(cell: str) -> str:
    """A heading without its unit and its markup."""
    cell = _TEX.sub(lambda formula: _TEX_MARKUP.sub("", formula[1]), cell).strip()
    if concentration := _CONCENTRATION.match(cell):
        cell = concentration[1] + cell[concentration.end() :]
    return UNIT.sub("", cell).strip(" \t*`")
