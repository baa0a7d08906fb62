"""`explore` follows each connected branch once, and its graph joins them correctly."""

from collections import Counter

import classics
import networkx
import pytest

import contswarm as cs

pytestmark = pytest.mark.filterwarnings("error::contswarm.ContswarmWarning")


def kinds(diagram):
    return Counter(kind for _, kind in diagram.graph.nodes(data="kind"))


def test_a_family_that_joins_two_hopf_points_is_followed_once():
    diagram = cs.explore(classics.branches("plp")[0])
    assert len(diagram.branches) == 2 and kinds(diagram) == {"EP": 2, "HB": 2, "LP": 2}
    assert diagram.graph.number_of_edges() == 6 and networkx.is_connected(diagram.graph)
    stable = [edge["stable"] for *_, edge in diagram.graph.edges(data=True) if edge["branch"]]
    assert sorted(stable) == [False, False, True]


def test_a_doubled_family_that_returns_is_followed_once():
    diagram = cs.explore(classics.branches("hh")[0], depth=2)
    assert [branch.stop_reasons for branch in diagram.branches[1:]] == [
        ("hopf",),
        ("period_halves",),
    ]
    assert diagram.branches[2][-1].parameters["Iapp"] == pytest.approx(7.9216776757, rel=1e-8)
    assert kinds(diagram)["EP"] == 2


@pytest.mark.parametrize("depth", [0, 1, 3])
def test_depth(depth):
    diagram = cs.explore(classics.branches("rossler_1")[1], depth=depth)
    assert len(diagram.branches) == depth + 1 == kinds(diagram)["PD"]


def test_a_loop_through_two_branch_points():
    model = cs.Model({"x": "x*(1 - p**2 - x**2)"}, {"p": -2})
    diagram = cs.explore(cs.follow(cs.find_equilibrium(model), "p", (-2, 2)))
    assert [branch.stop_reasons for branch in diagram.branches[1:]] == [("closed",)]
    assert kinds(diagram) == {"EP": 2, "BP": 2} and diagram.graph.number_of_edges() == 5


def test_lorenz_from_the_origin():
    origin = cs.find_equilibrium(classics.model("lrz"), [0, 0, 0], {"r": 0})
    diagram = cs.explore(cs.follow(origin, "r", (0, 30)), max_period=3)
    assert len(diagram.branches) == 4 and kinds(diagram) == {"EP": 6, "BP": 1, "HB": 2}
