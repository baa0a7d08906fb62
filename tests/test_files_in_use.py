"""Files that are open, locked or out of reach are neither called damaged nor removed."""

import builtins
import contextlib
import errno
import io
import os
import subprocess
import sys

import h5py
import pytest

import contswarm as cs
from contswarm import auto
from contswarm.io import codecs, results

pytestmark = pytest.mark.filterwarnings("error::contswarm.ContswarmWarning")
SYSTEM_ERRORS = [errno.EACCES, errno.EMFILE, errno.EIO, errno.ESTALE]


@contextlib.contextmanager
def open_in_another_process(path, mode):
    script = f"import h5py, sys; f = h5py.File(sys.argv[1], {mode!r}); print(); input(); f.close()"
    command = [sys.executable, "-u", "-c", script, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        try:
            yield
        finally:
            process.communicate(b"\n")


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


def refuse_to_open(monkeypatch, path, number):
    usual = io.open

    def guarded(file, *arguments, **options):
        return (failing(number) if str(file) == str(path) else usual)(file, *arguments, **options)

    for module in (builtins, io):
        monkeypatch.setattr(module, "open", guarded)


def stamp(a):
    return [a, os.urandom(8).hex()]


def sweep(folder):
    return cs.sweep(stamp, {"a": [1]}, out=folder, workers=1)[0]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("opened", [h5py.File, open_in_another_process])
def test_an_open_file_loads_and_a_sweep_keeps_it(tmp_path, opened, mode):
    first = sweep(tmp_path)
    [file], before = tmp_path.glob("case-*"), contents(tmp_path)
    with opened(file, mode):
        assert cs.load(file) == first
        if mode == "r":
            assert sweep(tmp_path) == first
        else:
            with pytest.warns(cs.ContswarmWarning, match="left as they are.*open for writing"):
                assert sweep(tmp_path)[0] == 1
    assert contents(tmp_path) == before
    assert sweep(tmp_path) == first


def test_a_file_in_the_middle_of_being_written_says_so(tmp_path):
    with h5py.File(tmp_path / "new.h5", "w", libver="v110") as file:
        file["a"] = [1, 2]
        with pytest.raises(cs.InputError, match="open for writing") as caught:
            cs.load(tmp_path / "new.h5")
    assert "damaged" not in str(caught.value)


def test_a_locked_and_half_copied_case_is_left_alone(tmp_path):
    fcntl = pytest.importorskip("fcntl")
    sweep(tmp_path)
    [file] = tmp_path.glob("case-*")
    with open(file, "r+b") as stream:
        fcntl.flock(stream, fcntl.LOCK_EX)
        stream.truncate(100)
        before = contents(tmp_path)
        with pytest.warns(cs.ContswarmWarning, match="locked for writing"):
            sweep(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("number", SYSTEM_ERRORS)
def test_a_refusal_by_the_system_is_given_in_its_words(tmp_path, monkeypatch, number):
    first, reason = sweep(tmp_path), os.strerror(number)
    [file], before = tmp_path.glob("case-*"), contents(tmp_path)
    with monkeypatch.context() as patch:
        refuse_to_open(patch, file, number)
        with pytest.warns(cs.ContswarmWarning, match=f"left as they are.*{reason}"):
            sweep(tmp_path)
    with monkeypatch.context() as patch:
        refuse_to_open(patch, tmp_path / "sweep.json", number)
        with pytest.raises(cs.InputError, match=f"Cannot read .*sweep.json: {reason}"):
            sweep(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(os, "listdir", failing(number))
        with pytest.raises(cs.InputError, match=reason):
            sweep(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(cs.InputError, match=reason):
        patch.setattr(type(tmp_path), "stat", failing(number))
        try:
            auto.load(tmp_path / "name")
        finally:
            patch.undo()
    assert contents(tmp_path) == before and sweep(tmp_path) == first


def test_a_read_that_fails_inside_hdf5_is_not_damage(tmp_path, monkeypatch):
    class FailingDisk(io.FileIO):
        readinto = failing(errno.EIO)

    cs.save([1], tmp_path / "a.h5")
    monkeypatch.setattr(results, "open", FailingDisk, raising=False)
    with pytest.raises(cs.InputError, match=rf"a\.h5: {os.strerror(errno.EIO)}\.$"):
        cs.load(tmp_path / "a.h5")


@pytest.mark.parametrize(
    ("error", "message"),
    [(MemoryError(), "not enough memory"), (RuntimeError("no compiler"), "model.*no compiler")],
)
def test_a_failure_to_rebuild_is_not_damage(tmp_path, monkeypatch, error, message):
    def fail(*_):
        raise error

    cs.save(cs.Model({"x": "-x"}), tmp_path / "a.h5")
    monkeypatch.setattr(codecs, "_read_model", fail)
    with pytest.raises(cs.InputError, match=message) as caught:
        cs.load(tmp_path / "a.h5")
    assert "damaged" not in str(caught.value)


def test_an_edited_case_is_kept_under_another_name(tmp_path):
    first = sweep(tmp_path)
    [file] = tmp_path.glob("case-*")
    with h5py.File(file, "r+") as opened:
        opened.attrs["note"] = 1
    with pytest.warns(cs.ContswarmWarning, match="damaged or edited"):
        second = sweep(tmp_path)
    assert cs.load(tmp_path / f"changed-{file.name}") == first != second == sweep(tmp_path)
