"""What a run says of its ending holds against SciPy, and standard errors cover the truth."""

import pytest
from against_scipy import outcome_of
from intervals import HEALTHY, MISLEADING, simulate


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_a_minimum_is_neither_claimed_falsely_nor_denied(first):
    outcomes = [outcome_of(seed) for seed in range(first, first + 50)]
    wrong = ("false minimum", "denied minimum", "blown up")
    assert [one.account for one in outcomes if one.verdict in wrong] == []
    assert sum(one.verdict == "minimum" for one in outcomes) >= 42


@pytest.mark.parametrize("seed", [1204, 1413, 1789])
def test_rounding_far_along_a_flat_direction_is_no_fall(seed):
    assert outcome_of(seed).verdict in ("minimum", "stalled")


@pytest.mark.parametrize("way", HEALTHY)
def test_intervals_cover_the_truth_without_a_warning(way):
    covered, warned = simulate(HEALTHY[way], 40)
    assert 0.87 <= covered < 1 and warned <= 0.1


@pytest.mark.parametrize("way", MISLEADING)
def test_errors_that_would_mislead_come_with_a_warning(way):
    assert simulate(MISLEADING[way], 10)[1] >= 0.7
