"""Floors under the accuracy tables. Small changes to the detector move an F1 by a few points."""

import numpy as np
import pytest

from benchmarks.accuracy import calendar
from benchmarks.accuracy.datasets import LABELLED, load_set, score_detector, thinned
from benchmarks.accuracy.leaderboard import leaderboard_score

pytestmark = pytest.mark.real_data


@pytest.fixture(scope="module")
def sets(data_dir):
    return {name: load_set(data_dir / name) for name in LABELLED}


def test_incidents_are_caught_within_the_budget_of_false_alarms(sets):
    scores = [score_detector(streams) for streams in sets.values()]
    assert np.mean([score.f1 for score in scores]) >= 0.58
    assert min(score.f1 for score in scores) >= 0.25  # One set has only four incidents.
    assert max(s.false_alarms * 10_000 / s.quiet_rows for s in scores if s.quiet_rows > 20_000) <= 4


def test_they_are_caught_through_gaps(sets):
    assert np.mean([score_detector(thinned(streams, 0.3)).f1 for streams in sets.values()]) >= 0.52


def test_a_shop_is_quiet_and_a_day_without_orders_is_told_by_noon(data_dir):
    _, changes_a_fortnight, _, _, by_noon = next(
        calendar.shop(*load_set(data_dir / "online_retail"))
    )
    assert changes_a_fortnight <= 1
    assert int(by_noon.removesuffix("%")) >= 90


def test_the_pump_test_bed_beats_the_published_best(data_dir):
    assert leaderboard_score(load_set(data_dir / "skab"), arl=100) > 32.42
