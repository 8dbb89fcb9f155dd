"""A move is routine only while it comes often, and only for as long as it usually lasts."""

import numpy as np
import pytest

from mousse_core import Detector
from tests.core.drills.faults import FAULTS
from tests.core.drills.scenery import gauges, generators, measured

ARL, TRIALS = 2000, 10


def last_is_told(rng, starts, fault):
    values = measured(rng, gauges(rng, starts[-1] + 60)[:, :3])
    for start in starts:
        values[start : start + 50, 0] = fault(values[start, 0])
    changes = Detector(arl=ARL).update_many(values).changes
    return any(c.seq >= starts[-1] and c.features[0].index == 0 for c in changes)


@pytest.mark.parametrize("fault", [lambda _: 0, lambda value: value], ids=["outage", "freeze"])
@pytest.mark.parametrize(("apart", "told"), [(1.4 * ARL, TRIALS), (0.15 * ARL, 0)])
def test_a_ninth_repeat_is_routine_only_if_it_comes_more_often_than_arl(fault, apart, told):
    starts = (500 + apart * np.arange(9)).astype(int)
    assert sum(last_is_told(rng, starts, fault) for rng in generators("repeat", TRIALS)) == told


def test_a_bad_week_is_forgotten():
    starts = [*range(500, 2500, 300), 9 * ARL]
    assert all(last_is_told(rng, starts, lambda _: 0) for rng in generators("week", TRIALS))


def test_a_burst_that_goes_on_is_one_change_against_the_resting_level():
    for fault in map(FAULTS["burst_goes_on"], generators("lasting", TRIALS)):
        values = np.vstack([fault.values, *[fault.values[-200:]] * 3])[:, :1]
        changes = Detector().update_many(values).changes
        (change,) = (each for each in changes if each.seq >= fault.start)
        rest, burst = np.median(values[: fault.start]), np.median(values[fault.start :])
        assert change.kind == "duration"
        assert abs(change.features[0].expected - rest) < 0.1 * (burst - rest)
