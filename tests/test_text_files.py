"""Reading text however it was saved, and writing it atomically."""

import os
import subprocess
import sys

import pytest

from contswarm import ContswarmError, InputError
from contswarm.io.atomic import atomic_path, write_text
from contswarm.io.text import parse_number, read_text

TEXT = "# 5 µm – Müller\nx = 1\n"
ENCODINGS = "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 utf-32-le utf-32-be cp1252"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and limits")


@pytest.mark.parametrize("encoding", ENCODINGS.split())
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    (tmp_path / "f").write_bytes((TEXT.replace("\n", line_end) + "\x1a").encode(encoding))
    assert read_text(tmp_path / "f") == TEXT


def test_mixed_encodings_and_lookalike_characters(tmp_path):
    (tmp_path / "f").write_bytes(b"# \xe9\x81\n" + "α\u00a0=\u200b \u22121".encode())
    assert read_text(tmp_path / "f") == "# é\x81\nα = -1\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04\x14\x00", "not a text file"),
        ("abc".encode("utf-16")[:-1], "cut off"),
        (b"x" * 101, "larger than"),
    ],
)
def test_unreadable_content(tmp_path, content, message):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "f", max_bytes=100)


def test_unreadable_paths(tmp_path):
    for path in (tmp_path, tmp_path / "missing", 3, "", "a\0b"):
        with pytest.raises(InputError, match=r"Cannot read|name of a file"):
            read_text(path)


def test_numbers():
    known = {"1.0D-3": 1e-3, " -.5 ": -0.5, "+2.e1": 20, "\u22123": -3, "0.25-100": 0.25e-100}
    assert {text: parse_number(text) for text in known} == known
    for text in ("", "nan", "inf", "1_0", "1e999", "1,5", "2-100", "1e", "0x10", "٣"):
        with pytest.raises(InputError):
            parse_number(text)


@posix_only
def test_atomic_write_keeps_permissions_and_links(tmp_path):
    target, link, ordinary = tmp_path / "new" / "f.txt", tmp_path / "link", tmp_path / "plain"
    write_text("one", target)
    ordinary.touch()
    assert target.stat().st_mode == ordinary.stat().st_mode
    target.chmod(0o640)
    link.symlink_to(target)
    write_text("two", link)
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("two", 0o640)
    with pytest.raises(InputError, match="folder"):
        write_text("", tmp_path)
    with pytest.raises(ContswarmError, match="Not a directory"):
        write_text("", ordinary / "below")


def test_interrupted_write_leaves_the_earlier_file(tmp_path):
    write_text("earlier", tmp_path / "f")
    with pytest.raises(KeyboardInterrupt), atomic_path(tmp_path / "f") as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


@posix_only
@pytest.mark.parametrize(
    ("action", "message"),
    [
        ("os._exit(1)", ""),
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9))", "Cannot write f: File too large"),
    ],
)
def test_kill_or_lack_of_space_leaves_the_earlier_file(tmp_path, action, message):
    write_text("earlier", tmp_path / "f")
    script = (
        "import os, resource; from contswarm.io.atomic import atomic_path\n"
        f"with atomic_path('f') as p: p.write_text('half'); {action}; p.write_text('x' * 99)"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert run.returncode == 1 and message in run.stderr.decode()
    assert (tmp_path / "f").read_text() == "earlier"
