"""Faults that no single plot shows: a feature stays in its range, and leaves its partners."""

import numpy as np
import pytest

from mousse_core import Bank, Detector
from mousse_core.simulate.stream import with_gaps
from tests.core.drills.routines import excess_of_alarms
from tests.core.drills.scenery import generators, lifetime, load

TRIALS = 25


def ports(rng, rows, count=1, noise=0.004):
    """For each port, what goes out and what comes in."""
    loads = np.column_stack([load(rng, rows) for _ in range(count)])
    return 1e6 * np.repeat(loads, 2, axis=1) * rng.normal(1, noise, (rows, 2 * count))


def beside_others(rng, values, least=0):
    others = rng.normal(50, 1, (len(values), rng.integers(least, 12)))
    values = np.column_stack([values, others])
    return values * np.exp(rng.uniform(-7, 14, values.shape[1]))


def port_drops_packets(rng, start):
    values = ports(rng, start + 30, rng.choice([1, 4, 24]))
    values[start:, 0] *= 0.94
    return values, {0, 1}


def port_drops_packets_among_gaps(rng, start):
    values = beside_others(rng, ports(rng, start + 70), least=4)
    values[start:, 0] *= 0.92
    return with_gaps(values, 0.25, rng), {0, 1}


def server_gets_less_than_its_share(rng, start):
    values = load(rng, start + 30)[:, None] * rng.normal(1, 0.02, (start + 30, 6))
    values[start:, 0] *= 0.75
    return values, set(range(6))


def total_does_not_add_up(rng, start):
    parts = np.column_stack([load(rng, start + 30) for _ in range(rng.integers(2, 6))])
    values = np.column_stack([parts.sum(axis=1), parts])
    values[start:, 0] *= 0.93
    return values, set(range(values.shape[1]))


def requests_get_dearer(rng, start):
    requests = rng.poisson(4000 * load(rng, start + 40))
    cpu = (6 + requests**0.9 / 50) * rng.normal(1, 0.015, start + 40)
    cpu[start:] *= 1.2
    return np.column_stack([cpu, requests]), {0, 1}


def loss_creeps_up(rng, start):
    rows = rng.integers(300, 2500)
    values = ports(rng, start + rows)
    values[start:, 0] *= np.linspace(1, 0.85, rows)
    return values, {0, 1}


BREAKS = [
    port_drops_packets,
    port_drops_packets_among_gaps,
    server_gets_less_than_its_share,
    total_does_not_add_up,
    requests_get_dearer,
    loss_creeps_up,
]


def changes_from(start, values, **settings):
    return [c for c in Detector(**settings).update_many(values).changes if c.seq >= start]


@pytest.mark.parametrize("drill", BREAKS)
def test_a_broken_relation_is_told_with_its_partners(drill):
    told = named = 0
    for rng in generators(drill.__name__, TRIALS):
        start = lifetime(rng, 1500, 4000)
        values, group = drill(rng, start)
        for change in changes_from(start, beside_others(rng, values))[:1]:
            first = change.features[0]
            told += first.index in group
            named += change.kind == "relation" and bool({*first.partners} & group - {first.index})
    assert told >= TRIALS - 1
    assert named >= 0.8 * TRIALS


def test_the_change_says_who_moved_when_and_how_far():
    right = 0
    for rng in generators("wording", TRIALS):
        values = load(rng, 2030)[:, None] * rng.normal(1, 0.005, (2030, 6))
        values[2000:, 3] *= 0.88
        change = changes_from(2000, values)[0]
        first = change.features[0]
        is_near = first.observed / first.expected == pytest.approx(0.88, abs=0.02)
        right += first.index == 3 and change.onset_seq == 2000 and is_near
    assert right >= 0.8 * TRIALS


def test_partners_are_found_far_apart_in_a_wide_entity():
    rng = np.random.default_rng(0)
    values = ports(rng, 1230, 200)
    values[1200:, 0] *= 0.9
    (change,) = changes_from(1200, np.hstack([values[:, ::2], values[:, 1::2]]))
    assert (change.features[0].index, *change.features[0].partners) in ((0, 200), (200, 0))


def lossy(rows=3000):
    values = ports(np.random.default_rng(1), rows, 2)
    values[2000:2300, 0] *= 0.9
    return values


def test_the_expected_range_follows_the_partners_until_the_feature_is_back():
    values = lossy()
    result = Detector().update_many(values)
    (change,) = result.changes
    low, high = (end[:, 0] for end in result.band)

    assert np.isnan(low[: change.seq]).all()
    assert (values[change.seq : 2300, 0] < low[change.seq : 2300]).all()
    assert ((low < values[:, 0]) & (values[:, 0] < high))[2300:2340].mean() > 0.9
    assert np.isnan(low[2400:]).all()
    assert np.isnan(result.band[0][:, 2:]).all()


def test_a_saved_detector_carries_on_with_a_broken_relation():
    values, detector = lossy(), Detector()
    whole = Detector().update_many(values)
    detector.update_many(values[:2100])

    rest = Detector.from_bytes(detector.to_bytes()).update_many(values[2100:])

    np.testing.assert_array_equal(rest.band, np.array(whole.band)[:, 2100:])
    np.testing.assert_array_equal(rest.score, whole.score[2100:])


def test_a_lasting_break_is_one_change_and_a_later_one_is_another():
    values = ports(np.random.default_rng(2), 6000, 2)
    values[2000:, 0] *= 0.9
    values[5000:, 0] *= 0.9
    assert [c.seq // 100 for c in changes_from(1000, values)] == [20, 50]


def test_a_suppressed_break_is_not_blamed_on_the_partner():
    values = load(np.random.default_rng(3), 2600)[:, None]
    values = values * np.random.default_rng(4).normal(1, 0.005, (2600, 6))
    values[2000:, 0] *= 1.1
    assert [c.features[0].index for c in changes_from(2000, values)] == [0]
    assert changes_from(2000, values, direction={0: "down"}) == []


def test_a_relation_does_not_outlive_its_partner():
    rng, bank = np.random.default_rng(5), Bank()
    values = ports(rng, 2200, 3)
    values[2000:, 1] = 1e6 * load(rng, 200)
    bank.update([0] * 2000, values[:2000])
    bank.forget_features(0, np.array([1]))
    assert bank.update([0] * 200, values[2000:]).changes == []


def late_polls(rng):
    """Now and then, part of one row's bytes are counted in the next."""
    values = ports(rng, 8000, 3)
    for row in rng.integers(0, 7999, 90):
        late = values[row, 0] * rng.uniform(0, 0.4)
        values[row : row + 2, 0] += -late, late
    return values, 2000


def saturating_cpu(rng):
    requests = load(rng, 8000)
    return np.column_stack([np.tanh(requests / 2), requests]) * rng.normal(
        1, 0.005, (8000, 2)
    ), 2000


def many_ports(rng):
    return ports(rng, 8000, 16, noise=rng.choice([0, 0.003, 0.02])), 2000


@pytest.mark.parametrize("routine", [late_polls, saturating_cpu, many_ports])
def test_relations_that_hold_raise_at_most_twice_the_alarms_asked(routine):
    assert excess_of_alarms(map(routine, generators(routine.__name__, 10))) <= 2
