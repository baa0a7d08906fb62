"""Results files: exact round trips, restarts, and damage."""

import copy
import dataclasses
import math
import pickle
import random
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np
import pytest

import contswarm as cs
from contswarm.io.codecs import codecs

FIXTURE = Path(__file__).parent / "fixtures" / "results_v1.h5"
# r' = r (mu + k r^2 - r^4) and angle' = 1: cycles have mu = r^4 - k r^2 and fold at mu = -k^2/4.
GROWTH = "(mu + k*(x^2 + y^2) - (x^2 + y^2)^2)"
BAUTIN = cs.Model({"x": f"{GROWTH}*x - y", "y": f"{GROWTH}*y + x"}, {"mu": -1, "k": 1})


def bautin_cycles(k=1.0, model=BAUTIN):
    rest = cs.follow(cs.find_equilibrium(model, parameters={"k": k}), "mu", (-2, 1))
    return cs.switch(rest["HB1"])


def assert_identical(first, second):
    assert type(first) is type(second) or isinstance(first, float)
    if isinstance(first, np.ndarray):
        assert (first.shape, first.dtype) == (second.shape, second.dtype)
        assert first.tobytes() == second.tobytes()
    elif dataclasses.is_dataclass(first):
        for field in dataclasses.fields(first):
            assert_identical(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, Mapping):
        assert set(first) == set(second)
        for key in first:
            assert_identical(first[key], second[key])
    elif isinstance(first, list | tuple):
        for pair in zip(first, second, strict=True):
            assert_identical(*pair)
    else:
        assert first == second


@pytest.fixture(scope="module")
def study():
    swarm = cs.Swarm("cylinder", a=2, alpha=0.5, beta=1, rho=0.75)
    milling = cs.follow(swarm.milling_cycle(), "rho", (0.69, 0.75), stop_at="LP1")
    lorenz = cs.Model(
        {"x": "10*(y - x)", "y": "r*x - y - x*z", "z": "x*y - 8*z/3"}, parameters={"r": 0.5}
    )
    spring = cs.Model({"x": "v", "v": "-v/2 - x + cos(w*t)"}, {"w": 2})
    cycles = bautin_cycles()
    return {
        "milling": milling,
        "hopf": cs.track(milling["HB1"], "a", (1.9, 2.1)),
        "diagram": cs.explore(cs.follow(cs.find_equilibrium(lorenz), "r", (0, 30)), max_period=1),
        "forced": cs.follow(cs.find_cycle(spring), "w", (1.5, 2), marks={"w": 1.75}),
        "cycles": cycles,
        "points": (cycles.at(mu=-0.1), cs.find_equilibrium(lorenz)),
        "trajectory": cs.simulate(spring, 1, samples=5),
        "run": swarm.simulate(5, 1, seed=1, samples=3, snapshots=2),
        "plain": [None, 1j, "é", np.arange(3), swarm.surface, spring],
    }


def test_every_field_survives_a_file_and_a_pickle(study, tmp_path):
    cs.save(study, tmp_path / "study.h5")
    assert_identical(study, cs.load(tmp_path / "study.h5"))
    assert_identical(study, pickle.loads(pickle.dumps(study)))


def test_another_process_goes_on_from_saved_points(study, tmp_path):
    cs.save(study, tmp_path / "study.h5")
    script = """
import contswarm as cs
study = cs.load("study.h5")
origin, sides = study["diagram"].branches[:2]
print(cs.track(study["milling"]["SNpo1"], "a", (2, 5)).at(a=5)[0].parameters["rho"])
print(cs.switch(origin["BP1"])["HB1"].parameters["r"])
print(cs.switch(sides["HB1"], max_period=1).at(r=20)[0].period)
print(cs.follow(study["forced"]["UZ1"], "w", (0.9, 2)).at(w=1)[0].state["v"])
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    expected = [0.5703304, 470 / 19, 0.87655225349, 2]
    assert [float(word) for word in output.split()] == pytest.approx(expected, rel=2e-7)


def test_the_version_1_file_still_opens_and_continues():
    saved = cs.load(FIXTURE)
    assert saved["cycles"]["LP1"].parameters["mu"] == pytest.approx(-1 / 4)
    assert [cycle.stable for cycle in saved["cycles"].at(mu=-0.1)] == [False, True]
    curve = cs.track(saved["cycles"]["LP1"], "k", (0.5, 2))
    assert curve.at(k=2)[0].parameters["mu"] == pytest.approx(-1)
    assert saved["folds"].at(k=1.1)[0].parameters["mu"] == pytest.approx(-(1.1**2) / 4)
    assert cs.switch(saved["diagram"].branches[0]["HB1"])["LP1"].period == pytest.approx(2 * np.pi)
    assert cs.switch(saved["origin"]["BP1"]).at(x=0.5)[0].parameters["p"] == pytest.approx(0.25)
    snpo = cs.follow(saved["milling"], "rho", (0.7, 0.8), stop_at="SNpo1")["SNpo1"]
    assert snpo.parameters["rho"] == pytest.approx(0.7085139, rel=1e-7)
    assert saved["trajectory"]["x"][0] == 1 and saved["run"].positions.shape == (3, 3)


def test_the_number_of_datasets_does_not_grow_with_the_branch(tmp_path):
    counts = []
    for max_step in (0.25, 0.02):
        branch = cs.follow(bautin_cycles()[-1], "mu", (0, 1), max_step=max_step)
        cs.save(branch, tmp_path / "branch.h5")
        with h5py.File(tmp_path / "branch.h5") as file:
            counts.append((len(branch), len(file["value/arrays"])))
    assert counts[1][0] > 4 * counts[0][0] and counts[1][1] == counts[0][1]


def opaque(shift=0.0, second="k"):
    def rates(state, p):
        x, y = (float(value) for value in state)
        square = math.hypot(x, y) ** 2
        growth = p["mu"] + shift + p[second] * square - square**2
        return [growth * x - y, growth * y + x]

    return cs.Model(rates, {"mu": -1, second: 1}, states=["x", "y"])


def test_a_function_model_loads_without_its_code_and_takes_it_back(tmp_path):
    model, path = opaque(), tmp_path / "function.h5"
    assert None in model.equations.values()
    branch = bautin_cycles(model=model)
    cs.save(branch, path)
    bare = cs.load(path)
    assert bare.table() == branch.table() and repr(bare) == repr(branch)
    with pytest.raises(cs.InputError, match="Python function"):
        bare.at(mu=0.5)
    [cycle] = cs.load(path, model=model).at(mu=0.75)
    assert math.hypot(*cycle.state.values()) ** 2 == pytest.approx(1.5)
    with pytest.raises(cs.InputError, match="not the saved one"):
        cs.load(path, model=opaque(shift=0.1))
    with pytest.raises(cs.InputError, match="parameters are mu, k"):
        cs.load(path, model=opaque(second="q"))


def test_truncated_foreign_and_newer_files_say_so(tmp_path):
    path, content = tmp_path / "file.h5", FIXTURE.read_bytes()
    for length in (0, 5, 100, len(content) // 2, len(content) - 1):
        path.write_bytes(content[:length])
        with pytest.raises(cs.InputError, match="truncated"):
            cs.load(path)
    path.write_text("rho, period\n")
    with pytest.raises(cs.InputError, match="not a contswarm results file"):
        cs.load(path)
    h5py.File(path, "w").close()
    with pytest.raises(cs.InputError, match="HDF5 file, but not"):
        cs.load(path)
    path.write_bytes(content)
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 2
    with pytest.raises(cs.InputError, match="newer format version 2"):
        cs.load(path)


def test_what_cannot_be_saved_leaves_the_earlier_file(tmp_path):
    cs.save([1], tmp_path / "file.h5")
    with pytest.raises(cs.InputError, match="type function"):
        cs.save([bautin_cycles], tmp_path / "file.h5")
    with pytest.raises(cs.InputError, match="value first"):
        cs.save(tmp_path / "file.h5", [2])
    assert cs.load(tmp_path / "file.h5") == [1]


def test_changed_bytes_are_refused_or_harmless(tmp_path):
    path, generator = tmp_path / "file.h5", random.Random(1)
    cs.save(branch := bautin_cycles(), path)
    content, refused = path.read_bytes(), 0
    for _ in range(120):
        damaged = bytearray(content)
        damaged[generator.randrange(len(content))] ^= 1 << generator.randrange(8)
        path.write_bytes(damaged)
        try:
            assert_identical(branch, cs.load(path))
        except cs.InputError:
            refused += 1
    assert refused > 60


def branch_codec():
    return next(codec for codec in codecs() if codec.name == "branch")


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("meshes", lambda a: np.r_[a[0], a[2], a[1], a[3:]]),
        ("meshes", lambda a: a / 2),
        ("orbits", lambda a: a[:, :3]),
        ("orbits", lambda a: a.astype(np.float32)),
        ("degrees", lambda a: a + 2),
        ("parameters", lambda a: a * np.nan),
        ("mean_fields", lambda a: a[:, :2]),
        ("periods", lambda a: -a),
        ("state_scales", lambda a: 0 * a),
        ("pin_counts", lambda a: a + 2),
        ("curve_index", lambda a: a - 1),
        ("kinds", lambda a: ["XX", *a[1:]]),
    ],
)
def test_inconsistent_columns_are_named(study, key, change):
    entries = branch_codec().encode(study["milling"])
    with pytest.raises(cs.InputError, match=f"damaged.*{key}"):
        branch_codec().decode(entries | {key: change(entries[key])})


def spoiled(value, generator):
    if isinstance(value, dict | list) and value and generator.random() < 0.9:
        key = generator.choice(list(value) if isinstance(value, dict) else range(len(value)))
        value = copy.copy(value)
        value[key] = spoiled(value[key], generator)
        return value
    if isinstance(value, np.ndarray) and generator.random() < 0.8:
        return generator.choice([value[1:], value.T, value[::-1], value + 1, -value, 0 * value])
    return generator.choice([None, -1, 10**12, 0.5, math.nan, "", "HB", "a", [], {}, BAUTIN])


@pytest.mark.filterwarnings("ignore::contswarm.ContswarmWarning")
def test_spoiled_entries_give_an_error_or_a_usable_branch(study):
    generator, codec, refused = random.Random(2), branch_codec(), 0
    branches = [study["hopf"], study["forced"], study["cycles"], study["diagram"].branches[0]]
    packed = [codec.encode(branch) for branch in branches]
    for _ in range(400):
        try:
            branch = codec.decode(spoiled(generator.choice(packed), generator))
            assert repr(branch) and branch.table()
            cs.follow(branch[1], branch.free_parameters[0], (-50, 50), max_steps=1)
        except cs.ContswarmError:
            refused += 1
    assert 200 < refused < 400


def check_folds(branches, values):
    for branch, k in zip(branches, values, strict=True):
        assert branch["LP1"].parameters["mu"] == pytest.approx(-k * k / 4)
        assert math.hypot(*branch.at(mu=0.0)[-1].state.values()) ** 2 == pytest.approx(k)


def test_a_sweep_returns_branches_and_resumes_them(tmp_path):
    log = tmp_path / "log"

    def case(k):
        with log.open("a") as stream:
            stream.write(f"{k} ")
        return bautin_cycles(k)

    first = cs.sweep(case, {"k": [1, 2]}, out=tmp_path / "out", workers=1)
    second = cs.sweep(case, {"k": [1, 2, 1.5]}, out=tmp_path / "out", workers=1)
    assert log.read_text() == "1 2 1.5 "
    assert_identical(list(first), list(second)[:2])
    check_folds(second, [1, 2, 1.5])
    cs.save(second, tmp_path / "all.h5")
    assert_identical(list(second), cs.load(tmp_path / "all.h5"))
