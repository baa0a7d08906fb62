"""Reading users' text files, however their editor or spreadsheet saved them."""

import codecs
import math
import os
import re
import unicodedata
from pathlib import Path

from contswarm.errors import InputError

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 64 * 2**20
UNSIGNED_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {
    **dict.fromkeys([0x0C, 0xA0, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000], " "),
    **dict.fromkeys([0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF], ""),
    0x2212: "-",
}
_CONTROL = re.compile(r"[\x00-\x06\x0e-\x19\x1c-\x1f]")
_NUMBER = re.compile(rf"([+-]?{UNSIGNED_NUMBER})(?:[eEdD]([+-]?[0-9]+))?")
# Fortran drops the letter from an exponent of three digits: 1.0-100.
_FORTRAN_NUMBER = re.compile(r"([+-]?[0-9]?\.[0-9]+)([+-][1-3][0-9]{2})")


def as_path(path: object) -> Path:
    """Return `path` as a `Path`, with `~` expanded."""
    name = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(name, str) or not name or "\0" in name:
        raise InputError(f"Expected the name of a file, not {path!r:.60}.")
    return Path(os.path.expanduser(name))


def unreadable(path: PathLike, error: OSError) -> InputError:
    """The error for a file that the system would not let us read, in the system's words."""
    return InputError(f"Cannot read {path}: {error.strerror or error}.")


def read_text(path: PathLike, *, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a file, with `\\n` line ends, plain spaces and plain minus signs.

    Split the result with `split("\\n")`: `splitlines` also breaks at characters that
    editors do not count as line ends.
    """
    file = as_path(path)
    try:
        with open(file, "rb") as stream:
            content = stream.read(max_bytes + 1)
    except OSError as error:
        raise unreadable(file, error) from None
    if len(content) > max_bytes:
        raise InputError(f"{file} is larger than the limit of {max_bytes / 2**20:g} MB.")
    try:
        text = _decode(content).rstrip("\x00\x1a\r\n") + "\n"
    except UnicodeError:
        raise InputError(f"{file} is not a text file, or is cut off inside a character.") from None
    if _CONTROL.search(text):
        raise InputError(f"{file} is not a text file. Save it as plain text.")
    text = re.sub(r"\r\r\n|\r\n?", "\n", text)
    return unicodedata.normalize("NFC", text).translate(_LOOKALIKES)


def parse_number(text: str) -> float:
    """A finite number written as in Python or Fortran: `-1.5e-3`, `1.0D-3`, `1.0-100`."""
    word = text.strip().replace("\u2212", "-")
    match = _NUMBER.fullmatch(word) or _FORTRAN_NUMBER.fullmatch(word)
    if match is None:
        raise InputError(f"{word[:40]!r} is not a number.")
    number = float(f"{match[1]}e{match[2] or 0}")
    if not math.isfinite(number):
        raise InputError(f"The number {word[:40]} is too large.")
    return number


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    if wide := _unmarked_wide_encoding(content[:4096]):
        return content.decode(wide)
    content = content.removeprefix(codecs.BOM_UTF8)
    try:
        return content.decode("utf-8")
    except UnicodeError:
        # Line by line, since one comment in a legacy code page may sit in a UTF-8 file.
        return "".join(map(_decode_line, content.splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    for encoding in ("utf-8", "cp1252"):
        try:
            return line.decode(encoding)
        except UnicodeError:
            continue
    return line.decode("latin-1")


def _unmarked_wide_encoding(start: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by where mostly-ASCII text puts its zero bytes."""
    zeros = tuple(2 * start[lane::4].count(0) > len(start[lane::4]) for lane in range(4))
    layouts: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return layouts.get(zeros)
