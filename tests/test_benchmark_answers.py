"""The benchmark's check of the answers. Its times are not tested."""

import math

import pytest

from benchmarks import auto07p, problems
from benchmarks.race import ACCURACY, Answer

RIGHT = Answer([("LP", 2.0), ("PD", 3.0)], {"period": 5.0})


def test_a_missed_shifted_or_invented_point_is_wrong():
    assert RIGHT.error(RIGHT) == 0
    assert RIGHT._replace(points=RIGHT.points[:1]).error(RIGHT, extras_allowed=True) == math.inf
    assert RIGHT._replace(points=[("LP", 2.000001), ("PD", 3.0)]).error(RIGHT) > ACCURACY
    assert RIGHT._replace(end={"period": 5.00001}).error(RIGHT) > ACCURACY
    invented = RIGHT._replace(points=[*RIGHT.points, ("BP", 4.0)])
    assert (invented.error(RIGHT), invented.error(RIGHT, extras_allowed=True)) == (math.inf, 0)


@pytest.mark.skipif(bool(auto07p.missing()), reason=str(auto07p.missing()))
def test_both_programs_solve_the_cylinder(tmp_path):
    race = problems.cylinder(tmp_path)
    assert race.our_answer(race.ours()).error(race.reference) < ACCURACY
    assert race.their_error(race.theirs(0.2)) < ACCURACY
