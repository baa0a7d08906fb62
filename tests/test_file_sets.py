"""Files that belong together come from one run, however and whenever that run is stopped."""

import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import contswarm as cs
from contswarm import auto
from contswarm.cli import main
from contswarm.io.file_sets import replace_together
from contswarm.running.output import Output

# The branch is x = p/k.
JOB = """
model = {{ equations = {{ x = "p - k*x" }}, parameters = {{ p = 0, k = {k} }} }}
stages.rest = {{ do = "find_equilibrium" }}
stages.{stage} = {{ do = "follow", from = "rest", parameter = "p", bounds = [0, 1] }}
figures.{figure} = {{ of = "{stage}", size = [2, 2] }}
"""
OUT = Path("job_results")
posix_only = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals or links")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(k, stage="line", figure="picture", more=""):
    Path("job.toml").write_text(JOB.format(k=k, stage=stage, figure=figure) + more)
    return main(["run", "job.toml"])


def files(folder=OUT):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def complete_files():
    return {name: content for name, content in files().items() if ".partial." not in name}


def largest_x(name, stage="line"):
    return max(point.state["x"] for point in cs.load(OUT / name)[stage])


def disturb(patch, owner, name, call, action):
    """Do `action` just before the `call`th use of a function."""
    usual, count = getattr(owner, name), itertools.count(1)

    def disturbed(*arguments, **options):
        if next(count) == call:
            action()
        return usual(*arguments, **options)

    patch.setattr(owner, name, disturbed)


def fill_the_disk():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


@pytest.fixture
def ctrl_c_works():
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, usual)


@pytest.fixture(params=["with links", "without links"])
def has_links(request, monkeypatch):
    if request.param == "without links":
        monkeypatch.setattr(os, "link", lambda *_: fill_the_disk())
    return request.param == "with links" and os.name == "posix"


def test_a_kill_at_any_instant_leaves_one_run(monkeypatch, has_links):
    """The folder is copied after each change of name, as a kill would leave it."""
    assert run(1, "line", "picture") == 0
    old, copies, usual = files(), [], os.replace

    def replace_and_copy(*paths):
        usual(*paths)
        copies.append(shutil.copytree(OUT, Path(f"copy{len(copies)}"), symlinks=True))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace_and_copy)
        assert run(4, "other", "picture") == 0
    new = files()
    assert set(os.listdir(OUT)) == {"results.h5", "rest.csv", "other.csv", "picture.png"}
    assert len(copies) > len(new)
    for copy in copies:
        seen = {name: data for name, data in files(copy).items() if ".part" not in name}
        assert "results.h5" in seen
        assert seen.items() <= old.items() or seen.items() <= new.items()
        assert seen in (old, new) or not has_links
        Output(copy, ["view.png"]).write([], {"view.png": b"later"}, complete=True)
        assert {path.name for path in copy.glob("[!.]*")} == {"results.h5", "view.png"}
        assert not (copy / "results.h5").is_symlink()


@pytest.mark.parametrize(("action", "status"), [(press_ctrl_c, 130), (lambda: 1 / 0, 1)])
def test_a_figure_that_is_not_finished_leaves_the_earlier_run(
    monkeypatch, ctrl_c_works, action, status
):
    assert run(1) == 0
    before = files()
    disturb(monkeypatch, Figure, "savefig", 1, action)
    assert run(4) == status
    assert complete_files() == before
    assert largest_x("results.partial.h5") == pytest.approx(1 / 4)
    assert "line.partial.csv" in files()


def test_a_disk_that_fills_at_the_figure_leaves_the_earlier_run(monkeypatch, capsys):
    assert run(1) == 0
    before, usual = files(), Path.write_bytes
    monkeypatch.setattr(
        Path,
        "write_bytes",
        lambda p, data: fill_the_disk() if p.suffix == ".png" else usual(p, data),
    )
    assert run(4) == 1
    assert f"picture.png: {os.strerror(errno.ENOSPC)}" in capsys.readouterr().err
    assert complete_files() == before
    assert largest_x("results.partial.h5") == pytest.approx(1 / 4)


def test_partial_files_are_of_one_run_too():
    failing = 'stages.bad = {{ do = "switch", from = "{}.HB1" }}'
    assert run(1, more=failing.format("line")) == 1
    assert {"line.partial.csv", "picture.partial.png"} < set(files())
    assert run(4, "other", "view", failing.format("other")) == 1
    stems = {name.split(".partial.")[0] for name in files()}
    assert stems == {"results", "rest", "other", "view"}
    assert run(2) == 0
    assert set(files()) == {"results.h5", "rest.csv", "line.csv", "picture.png"}


def test_the_users_files_survive(capsys, has_links):
    assert run(1) == 0
    mine = {name: name.encode() for name in ("mine.png", "a.partial.csv", "line.csv", "view.png")}
    for name, content in mine.items():
        (OUT / name).write_bytes(content)
    assert run(4, "other", "view") == 0
    mine["view.kept.png"] = mine.pop("view.png")
    assert mine.items() <= files().items()
    assert set(files()) - set(mine) == {"results.h5", "rest.csv", "other.csv", "view.png"}
    warnings = capsys.readouterr().err
    assert "kept as view.kept.png" in warnings and "not from this run: line.csv." in warnings


def test_files_beside_results_without_a_list_are_pointed_out(capsys):
    assert run(1) == 0
    cs.save(cs.load(OUT / "results.h5"), OUT / "results.h5")
    assert run(4, figure="view") == 0
    assert set(files()) == {"results.h5", "rest.csv", "line.csv", "picture.png", "view.png"}
    assert "not from this run: picture.png." in capsys.readouterr().err


@posix_only
def test_a_linked_figure_is_written_through():
    OUT.mkdir()
    Path("paper.png").touch()
    (OUT / "picture.png").symlink_to("../paper.png")
    assert run(1) == 0
    assert (OUT / "picture.png").is_symlink() and Path("paper.png").read_bytes()[1:4] == b"PNG"


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_waits_until_the_set_is_replaced(tmp_path, name):
    script = f"""
import os, pathlib, signal
from contswarm.io.file_sets import replace_together
signal.signal(signal.{name}, signal.SIG_DFL)
usual = os.replace
os.replace = lambda *paths: (signal.raise_signal(signal.{name}), usual(*paths))
replace_together({{pathlib.Path(name): b"new" for name in "abc"}})
"""
    replace_together({Path(name): b"old" for name in "abc"})
    assert subprocess.run([sys.executable, "-c", script]).returncode == -getattr(signal, name)
    assert files(tmp_path) == dict.fromkeys("abc", b"new")


@pytest.mark.parametrize("call", [1, 2, 3, 4])
def test_a_file_that_cannot_be_moved_puts_the_others_back(tmp_path, monkeypatch, call, has_links):
    a, b, c, d = map(Path, "abcd")
    replace_together(dict.fromkeys([a, b, c, d], b"old"))
    disturb(monkeypatch, os, "replace", call, fill_the_disk)
    with pytest.raises(cs.ContswarmError, match="Cannot write"):
        replace_together(dict.fromkeys([a, b, c], b"new"), [d], {b: Path("kept")})
    assert files(tmp_path) == dict.fromkeys("abcd", b"old")


def line(k):
    return auto.run(cs.Model({"x": "p - k*x"}, {"p": 0, "k": k}), UZSTOP={"p": 1})


@pytest.mark.parametrize("call", [1, 2, 3])
def test_autos_files_are_replaced_together(tmp_path, monkeypatch, call):
    auto.save(line(1), "line")
    before, later = files(tmp_path), line(4)
    disturb(monkeypatch, os, "fsync", call, fill_the_disk)
    with pytest.raises(cs.ContswarmError, match="Cannot write"):
        auto.save(later, "line")
    assert files(tmp_path) == before


def test_an_exact_copy_does_not_outlive_its_files():
    auto.save(line(1), "line")
    auto.save(line(4), "theirs")
    Path("theirs.auto.h5").unlink()
    auto.save(auto.load("theirs"), "line")
    assert not Path("line.auto.h5").exists()
    assert auto.load("line")("UZ1")["U(1)"] == pytest.approx(1 / 4)
