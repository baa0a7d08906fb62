"""Random models before an independent judge; `python -m benchmarks audit` runs many more."""

import dataclasses
import warnings
from collections import Counter
from functools import cache

import numpy as np
import pytest

import contswarm as cs
from benchmarks.families import FAMILIES, Study
from benchmarks.judge import examine, judge
from benchmarks.spectra import Equations

SEEDS = range(5)
LORENZ = Study(
    {"x": "10*(y - x)", "y": "r*x - y - x*z", "z": "x*y - 8*z/3"},
    {"r": 10.0},
    {"x": 5, "y": 5, "z": 9},
    "r",
    (2, 30),
    max_period=1.5,
    depth=1,
)
# Circles of radius r, where mu + 2r² - r⁴ = 0, with a fold at mu = -1.
BAUTIN = Study(
    {
        "x": "x*(mu + 2*(x**2 + y**2) - (x**2 + y**2)**2) - y",
        "y": "y*(mu + 2*(x**2 + y**2) - (x**2 + y**2)**2) + x",
    },
    {"mu": -0.5},
    {"x": 0, "y": 0},
    "mu",
    (-2, 1),
    max_period=10,
    depth=1,
)


@cache
def findings(family, seed):
    return examine(FAMILIES[family](seed))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_random_study_has_no_faults(family, seed):
    assert findings(family, seed).faults == []


@pytest.mark.parametrize("family", FAMILIES)
def test_the_judge_has_much_to_check_and_seldom_abstains(family):
    counts = sum((findings(family, seed).counts for seed in SEEDS), Counter())
    assert counts["no diagram"] == 0
    assert counts["branches"] >= 8 and counts["labels"] >= 10 and counts["multipliers"] >= 50
    assert counts["verdicts"] >= max(200, 5 * counts["abstentions"])


@pytest.fixture(scope="module")
def lorenz():
    return LORENZ.explore().branches


@pytest.fixture(scope="module")
def bautin():
    return BAUTIN.explore().branches


def failed_checks(study, *branches):
    return {fault.split(":")[0] for fault in judge(study, branches).faults}


def altered(branch, victim, **changes):
    points = [dataclasses.replace(p, **changes) if p is victim else p for p in branch]
    return dataclasses.replace(branch, _points=tuple(points))


def test_the_judges_multipliers_match_a_closed_form(bautin):
    equations = Equations(BAUTIN)
    for cycle in bautin[1][1:]:
        square = cycle.state["x"] ** 2 + cycle.state["y"] ** 2
        [value], [error], _ = equations.spectrum(cycle)
        assert abs(value - 8 * np.pi * square * (1 - square)) < error < 1e-3


def test_sound_diagrams_pass(lorenz, bautin):
    assert failed_checks(LORENZ, *lorenz) == failed_checks(BAUTIN, *bautin) == set()


@pytest.mark.parametrize("number", [0, 1])
def test_a_branch_given_twice_is_caught(lorenz, number):
    assert failed_checks(LORENZ, *lorenz, lorenz[number]) == {"repeat"}


def test_a_shifted_cycle_is_a_repeat_but_a_mirror_image_is_not(lorenz):
    [cycle] = lorenz[1].at(r=20)
    times, states = np.linspace(0, cycle.period, 200), cycle.states_at(np.linspace(0.3, 1.3, 200))
    for signs, expected in (([1, 1, 1], {"repeat"}), ([-1, -1, 1], set())):
        start = cs.find_cycle(cycle.model, (times, states * signs), {"r": 20})
        assert failed_checks(LORENZ, lorenz[1], cs.follow(start, "r", (19, 21))) == expected


def test_a_branch_that_retraces_itself_is_caught(lorenz):
    points = tuple(lorenz[0])
    both_ways = points + points[-2::-1]
    distances = tuple(map(float, range(len(both_ways))))
    branch = dataclasses.replace(lorenz[0], _points=both_ways, _distances=distances)
    assert failed_checks(LORENZ, branch) == {"repeat", "turn"}


def test_a_removed_label_is_caught(lorenz, bautin):
    without_hopf = altered(lorenz[0], lorenz[0]["HB1"], kind=None, label=None)
    assert "count" in failed_checks(LORENZ, without_hopf)
    without_fold = altered(bautin[1], bautin[1]["LP1"], kind=None, label=None)
    assert failed_checks(BAUTIN, without_fold) == {"count", "turn"}


@pytest.mark.parametrize(("number", "kind"), [(0, "LP"), (1, "BP"), (1, "PD"), (1, "TR")])
def test_a_false_label_is_caught(lorenz, number, kind):
    branch = lorenz[number]
    assert "label" in failed_checks(LORENZ, altered(branch, branch[-2], kind=kind))


@pytest.mark.parametrize("number", [0, 1])
def test_a_flipped_verdict_is_caught(lorenz, number):
    branch = lorenz[number]
    flipped = altered(branch, branch[-2], _stable=not branch[-2].stable)
    assert failed_checks(LORENZ, flipped) == {"verdict"}


def test_solutions_of_other_equations_are_caught(lorenz):
    other = dataclasses.replace(LORENZ, equations=LORENZ.equations | {"z": "x*y - 2.7*z"})
    assert all("residual" in failed_checks(other, branch) for branch in lorenz)


@pytest.mark.filterwarnings("ignore::contswarm.ContswarmWarning")
@pytest.mark.parametrize("step", [0.5, 0.43, 0.31])
def test_a_doubled_branch_has_no_fold_where_it_merges_gently(step):
    """Its multiplier is near 1 for a long way, so a mesh with unlike halves would round it off."""
    _, _, first, second, *_ = FAMILIES["reactions"](58).explore()
    for parent in (first, second):
        doubled = cs.switch(parent["PD1"], max_step=step)
        assert not doubled.special("LP") and doubled.stop_reasons == ("period_halves",)
        assert doubled[-1].parameters == pytest.approx(parent["PD2"].parameters, rel=1e-7)


@pytest.mark.parametrize("step", [0.5, 0.43, 0.36, 0.3])
def test_a_fold_in_the_same_step_as_a_branch_point_is_found(step):
    """One multiplier passes 1 at both, so the step's ends show no change in it."""
    study = FAMILIES["food"](8)
    hopf = list(study.explore())[2]["HB1"]
    cycles = cs.switch(hopf, max_period=study.max_period, max_step=step)
    assert [point.kind for point in cycles.special()] == ["EP", "LP", "BP", "LP", "EP"]
    lowest = min(point.parameters["K"] for point in cycles)
    assert cycles["LP2"].parameters["K"] == lowest and not cycles.at(K=lowest * (1 - 1e-7))


@pytest.mark.parametrize("step", [0.5, 0.4, 0.3, 0.2])
def test_a_doubled_canard_does_not_go_on_along_its_parent(step):
    """The mesh rounds off their meeting, beside the parent's last fold."""
    *_, parent, _ = FAMILIES["reactions"](36).explore()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.ContswarmWarning)
        doubled = cs.switch(parent["PD1"], max_step=step)
    assert doubled.stop_reasons == ("period_halves",)
    assert doubled[-1].parameters["f0"] == pytest.approx(6.4496554, rel=1e-6)
    assert doubled[-1].period == pytest.approx(23.0586, rel=2e-4)


def test_a_doubled_branch_on_a_sliding_mesh_ends_at_its_parent():
    *_, parent, doubled = FAMILIES["reactions"](42).explore()
    assert doubled.stop_reasons == ("period_halves",)
    # The second doubling is within rounding of a fold, so it has a note if it has no label.
    assert len(parent.special("PD")) == 2 or "cannot be trusted" in parent.notes[0]
    assert doubled[-1].period == pytest.approx(2 * parent["LP2"].period, rel=1e-6)
    # It leaves a subcritical doubling, so it is unstable until its first true fold.
    assert parent["PD1"].criticality == "subcritical" and doubled[1].stable is False
    assert doubled["LP1"].period > 2 * doubled[0].period
