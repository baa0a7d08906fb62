"""Every code sample in the manual runs, and the manual covers the whole interface."""

import dataclasses
import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import contswarm as cs
from contswarm.cli import main
from contswarm.continuation.outcome import StopReason
from contswarm.continuation.settings import Settings

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.fixture
def workplace(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "problems", tmp_path / "problems")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_samples(page, workplace):
    """A line that ends in `# 0.123` claims that value, to the digits shown."""
    namespace = {"__name__": "sample", "approx": pytest.approx}

    def checked(claim):
        tolerance = 10.0 ** -len(claim[3])
        return f"assert ({claim[1]}) == approx({claim[2]}, abs={tolerance})"

    for block in blocks(page, "python"):
        source = re.sub(r"^(?![\w, ]+ = )(\S.*?) +# (-?\d+\.(\d+))$", checked, block, flags=re.M)
        exec(compile(source, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_commands(page, workplace):
    text = page.read_text("utf-8")
    for target in re.findall(r"\]\(([\w./-]+\.\w+)[)#]", text):
        assert (page.parent / target).exists()
    for command in re.findall(r"contswarm (run problems/\w+\.toml)", text):
        assert main([*shlex.split(command), "--check"]) == 0


def test_the_manual_names_everything():
    interface = (ROOT / "docs/interface.md").read_text("utf-8")
    for name in [*cs.__all__, *(field.name for field in dataclasses.fields(Settings))]:
        assert f"`{name}" in interface
    for field in dataclasses.fields(Settings):
        [default] = re.findall(rf"^\| `{field.name}` \| `(.*?)`", interface, re.M)
        assert default == str(field.default) or float(default) == field.default
    reasons = (ROOT / "docs/stop-reasons.md").read_text("utf-8")
    assert set(re.findall(r"^\| `(\w+)` \|", reasons, re.M)) == set(StopReason)
    readme = (ROOT / "README.md").read_text("utf-8")
    assert all(f"docs/{page.name}" in readme for page in PAGES[1:])
