"""Reading TOML, with errors that show the line and the likely slip."""

import re
import tomllib
from pathlib import Path
from typing import Any

from contswarm.errors import InputError, warn
from contswarm.io.text import read_text

MAX_BYTES = 4 * 2**20
# tomllib's time and memory grow with the square of a dotted key's length.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){30}""")
_HINTS = (
    (r"[“”‘’«»]", 'Use plain quotes: ".'),
    (r"[=,\[] *[+-]?[\d.]+[dD][+-]?\d", "Write an exponent with e, as in 1.0e-3."),
    (r"[=,\[] *[+-]?(\.\d|\d+\.(?!\d))", "Put a digit on both sides of a decimal point."),
    (r"= *[+-]?\d+,\d", "Write a decimal point, not a comma."),
    (r"\b(True|False|TRUE|FALSE)\b", "Write true and false in small letters."),
    (r"= *[\d.]+ *[*/^]", "A value is a plain number, not a formula."),
    (r'"[^"]*\\', "In a file name, write / for a backslash."),
    (r"(^|[{,]) *\w*[^\W\x00-\x7f]\w* *=", "Put a key that is not plain ASCII in quotes."),
    (r"= *(?!true|false)[A-Za-z]", "Put text in quotes."),
)


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file, in whatever encoding it was saved."""
    text = read_text(path, max_bytes=MAX_BYTES)
    try:
        if _LONG_KEY.search(text):
            raise RecursionError
        document = tomllib.loads(text)
        plain = repr(document).isascii()
    except RecursionError:
        raise InputError(f"{path} is nested too deeply.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {_explained(str(error), text)}") from None
    except ValueError:
        raise InputError(f"{path} has a number with too many digits.") from None
    if not plain and _has_legacy_bytes(path):
        message = f"{path} is not UTF-8, so it was read as Western European. Check its names and"
        warn(f"{message} titles, or save it as UTF-8.")
    return document


def _has_legacy_bytes(path: Path) -> bool:
    content = path.read_bytes() if path.is_file() else b""
    is_wide = b"\0" in content
    return not is_wide and content.decode(errors="ignore").encode() != content


def _explained(problem: str, text: str) -> str:
    place = re.search(r"at line (\d+), column \d+\)$", problem)
    if place is None:
        return f"{problem}."
    line = text.split("\n")[int(place[1]) - 1].strip()[:200]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    return f"{problem}: {line[:80]!r}. {hint}".rstrip()
