"""Floors under the accuracy tables. Small changes to the detector move an F1 by a few points."""

import pytest

from benchmarks.accuracy.datasets import load_set, score_detector, thinned
from benchmarks.accuracy.leaderboard import leaderboard_score

pytestmark = pytest.mark.real_data

FLOORS = {"cisco_fabric": 0.92, "cisco_leaf7": 0.8, "asd": 0.45, "smd": 0.45, "bgp": 0.25}


@pytest.mark.parametrize("name", FLOORS)
def test_incidents_are_caught_with_and_without_gaps(data_dir, name):
    streams = load_set(data_dir / name)
    assert score_detector(streams, arl=2000).f1 >= FLOORS[name]
    assert score_detector(thinned(streams, 0.3), arl=2000).f1 >= FLOORS[name] - 0.1


@pytest.mark.parametrize("name", ["asd", "smd", "bgp"])
def test_false_alarms_stay_within_the_budget(data_dir, name):
    score = score_detector(load_set(data_dir / name), arl=1000)
    assert score.false_alarms <= 1.5 * score.quiet_rows / 1000


def test_the_pump_test_bed_beats_the_published_best(data_dir):
    assert leaderboard_score(load_set(data_dir / "skab"), arl=100) > 32.42
