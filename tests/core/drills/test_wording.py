"""A change says what a plot of the stream would show."""

import numpy as np
import pytest

from mousse_core import Detector
from tests.core.drills.faults import FAULTS
from tests.core.drills.routines import ROUTINES
from tests.core.drills.scenery import gauges, generators, lifetime, measured

SUDDEN = {"jump", "step"}
KINDS = {
    "step": SUDDEN,
    "step_during_a_gap": SUDDEN,
    "step_beside_spiky_features": SUDDEN,
    "flag_is_raised": SUDDEN,
    "outage_in_the_small_hours": SUDDEN,
    "spike": {"jump"},
    "sensor_sticks": {"frozen"},
}


def changes_from(values, start, **settings):
    return [c for c in Detector(**settings).update_many(values).changes if c.seq >= start]


@pytest.mark.parametrize("name", KINDS)
def test_the_first_change_has_the_faults_feature_kind_and_onset(name):
    for fault in map(FAULTS[name], generators("wording", 15)):
        change = changes_from(fault.values, fault.start)[0]
        assert fault.is_told_by(change)
        assert change.kind in KINDS[name]
        assert change.onset_seq == fault.start + (change.kind == "frozen")  # The first repeat.


@pytest.mark.parametrize("arl", [300, 10_000])
def test_a_spike_is_never_a_drop_even_when_it_is_told_late(arl):
    """Small ones are found only by the tests that add rows up, when the value is back."""
    told = []
    for rng in generators("late", 150):
        start, rows = lifetime(rng, 200, 600), rng.integers(1, 5)
        values = gauges(rng, start + 12)
        values[start : start + rows, 0] += rng.uniform(5, 12)
        firsts = (change.features[0] for change in changes_from(values, start, arl=arl)[:1])
        told += [first.observed - first.expected for first in firsts if first.index == 0]
    assert len(told) > 75
    assert min(told) > 0


@pytest.mark.parametrize(
    "name", ["sparse_counts", "overdispersed_counts", "days_and_nights", "skewed_latencies"]
)
def test_what_cannot_be_negative_is_never_expected_to_be(name):
    streams = (ROUTINES[name](rng)[0][:4000] for rng in generators("negative", 6))
    features = [f for x in streams for c in changes_from(x, 0, arl=50) for f in c.features]
    assert len(features) > 20
    assert min(feature.expected for feature in features) >= 0


def test_expected_is_the_level_before_a_step_and_spread_is_its_noise():
    for rng in generators("level", 20):
        start = lifetime(rng)
        values = gauges(rng, start + 5)
        values[start:, 0] += 40
        values = measured(rng, values)
        before, change = values[:start, 0], changes_from(values, start)[0]
        first = change.features[0]
        assert first.observed == values[change.seq, 0]
        assert first.expected == pytest.approx(before.mean(), abs=2.5 * before.std())
        assert 0.5 < first.spread / before.std() < 1.5


@pytest.mark.parametrize(("spreads", "lesser"), [(40, 13), (3000, 100)])
def test_features_that_step_together_are_named_largest_first(spreads, lesser):
    for rng in generators("together", 15):
        start = lifetime(rng)
        values = gauges(rng, start + 5, at_least=3)
        values[start:, [2, 0]] += spreads, -lesser
        assert changes_from(measured(rng, values), start)[0].features[0].index == 2


def test_a_routine_burst_is_not_blamed_for_a_step_beside_it():
    for rng in generators("beside", 15):
        values, bursts = gauges(rng, 2405, at_least=2), np.arange(100, 2401, 100)
        values[np.add.outer(bursts, range(4)), 1] += 200
        values[2400:, 0] += 20
        assert changes_from(measured(rng, values), 2400)[0].features[0].index == 0
