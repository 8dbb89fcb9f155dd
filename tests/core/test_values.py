"""Awkward values, each of which has tripped a comparable system."""

import numpy as np
import pytest

from mousse_core import STATUSES, Detector
from mousse_core.simulate.quiet import QUIET_STREAMS, correlated
from mousse_core.simulate.stream import with_gaps

ARL = 1_000_000  # So rare a false alarm that every change in these short streams counts.
SEEDS = range(3)


def run(values, **settings):
    result = Detector(**{"arl": ARL, **settings}).update_many(values)
    for column in (result.residual, result.score, result.threshold):
        assert np.isfinite(column).all()
    for change in result.changes:
        numbers = [(f.share, f.observed, f.expected) for f in change.features]
        assert numbers
        assert np.isfinite(numbers).all()
    return result


def alarms(values, **settings):
    return [change.seq for change in run(values, **settings).changes]


def shifted(rows=1500, features=20, at=1000, by=10.0, seed=0, moved=(3, 4)):
    values = correlated(rows, features, seed)
    values[at:, moved] += by
    return values


def assert_found_once(seqs, at, within=5):
    assert len(seqs) == 1, seqs
    assert at <= seqs[0] < at + within


@pytest.mark.parametrize("constant", [slice(0, 1), slice(None)], ids=["one", "all"])
def test_constant_features_are_quiet_also_after_a_restore(constant):
    values = correlated(3000)
    values[:, constant] = 0.1
    detector = Detector(arl=ARL)
    first = detector.update_many(values[:1500])
    second = Detector.from_bytes(detector.to_bytes()).update_many(values[1500:])
    assert first.changes == second.changes == []
    assert np.isfinite([first.score, second.score, first.residual, second.residual]).all()


@pytest.mark.parametrize("features", [1, 20, 800])
def test_a_constant_that_steps_is_one_change_that_names_it(features):
    values = correlated(5000, features)
    values[:, 0] = np.where(np.arange(5000) < 2000, 5.0, 9.0)
    (change,) = run(values).changes
    assert change.onset_seq == 2000
    assert change.seq <= 2002
    top = change.features[0]
    assert (top.index, top.observed, top.expected) == (0, 9.0, 5.0)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_rare_one_is_quiet_once_a_few_were_seen(seed):
    values = correlated(12_000, seed=seed)
    ones = np.cumsum(np.random.default_rng(seed).integers(200, 500, 23))
    values[:, 0] = 0
    values[ones, 0] = 1
    assert [seq for seq in alarms(values) if seq > ones[4]] == []


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_what_is_not_finite_is_missing(bad):
    values = shifted()
    holes = np.random.default_rng(1).random(values.shape) < 0.1
    result = run(np.where(holes, bad, values))
    assert_found_once([change.seq for change in result.changes], 1000)
    np.testing.assert_array_equal(result.score, run(np.where(holes, np.nan, values)).score)


@pytest.mark.parametrize("spike", [1e308, -1e308, 1e6])
@pytest.mark.parametrize("after_a_change", [False, True])
@pytest.mark.parametrize("hit", [3, slice(None)], ids=["one", "all"])
def test_one_wild_value_is_at_most_one_event_and_does_not_deafen(spike, after_a_change, hit):
    values = shifted(at=1200)
    if after_a_change:
        values[995:, 10] += 10
    values[1000, hit] = spike
    seqs = alarms(values)
    assert len([seq for seq in seqs if 1000 <= seq < 1200]) <= 1
    assert_found_once([seq for seq in seqs if seq >= 1200], 1200)


@pytest.mark.parametrize("row", [0, 3, 15, 22])
def test_a_wild_value_during_the_warm_up_does_not_deafen(row):
    values = shifted(rows=500, at=400, by=20, moved=[3])
    values[row, 3] = 1e308
    assert_found_once(alarms(values), 400)


def test_a_wild_value_in_a_constant_feature_does_not_deafen():
    values = correlated(1500)
    values[:, 0] = np.where(np.arange(1500) < 1200, 5.0, 9.0)
    values[1000, 0] = 1e308
    assert_found_once([seq for seq in alarms(values) if seq > 1000], 1200)


@pytest.mark.parametrize("kept", [0, 2])
def test_a_sparse_row_leaves_the_model_untouched(kept):
    values = shifted()
    sparse = np.where(np.arange(20) < kept, 50.0, np.nan)
    result = run(np.insert(values, 500, sparse, axis=0))
    assert (STATUSES[result.status[500]], result.observed[500]) == ("sparse", kept)
    np.testing.assert_array_equal(np.delete(result.score, 500), run(values).score)
    assert result.changes[0].onset_seq == run(values).changes[0].onset_seq + 1


@pytest.mark.parametrize("stream", QUIET_STREAMS)
def test_gaps_going_from_none_to_half_are_quiet(stream):
    values = QUIET_STREAMS[stream](4000)
    values[3000:] = with_gaps(values[3000:], 0.5, np.random.default_rng(0))
    assert [seq for seq in alarms(values) if seq >= 3000] == []


@pytest.mark.parametrize("stream", QUIET_STREAMS)
def test_a_block_that_vanishes_and_returns_is_quiet(stream):
    values = QUIET_STREAMS[stream](5500)
    values[3000:4580, : values.shape[1] // 2] = np.nan
    assert [seq for seq in alarms(values) if seq >= 3000] == []


def test_units_and_offsets_do_not_matter():
    values = shifted()
    rescaled = values * np.logspace(-9, 15, 20)
    rescaled[:, 3] = 1e9 + 1e-2 * values[:, 3]
    (plain,), (scaled,) = run(values).changes, run(rescaled).changes
    assert (scaled.seq, scaled.onset_seq) == (plain.seq, plain.onset_seq)
    assert [f.index for f in scaled.features[:2]] == [f.index for f in plain.features[:2]]


@pytest.mark.parametrize("unit", [0.1, 1.7, 1 / 255])
@pytest.mark.parametrize("states", [[0, 1], [3, 1000], [2, 7, 5], range(1, 50)])
def test_features_that_stand_still_do_so_in_any_unit(states, unit):
    """A float32 holds these whole numbers exactly, and few of their multiples."""
    moves = np.cumsum(np.random.default_rng(0).random((1500, 40)) < 0.001, axis=0)
    values = np.take(states, moves + np.arange(40), mode="wrap").astype(float)
    whole = alarms(values)
    assert whole
    assert alarms(values * unit) == whole


@pytest.mark.parametrize("features", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("seed", SEEDS)
def test_few_features(features, seed):
    assert_found_once(alarms(shifted(features=features, by=30, seed=seed, moved=[0])), 1000)


def test_more_features_than_rows():
    assert_found_once(alarms(shifted(100, 5000, at=60, by=30, moved=range(300)), arl=10_000), 60)


@pytest.mark.parametrize("stream", QUIET_STREAMS)
def test_false_alarms_come_as_asked(stream):
    raised = sum(len(alarms(QUIET_STREAMS[stream](20_000, seed=s), arl=1000)) for s in range(5))
    assert 10 <= raised <= 150  # 100 were asked for.


def test_a_minimum_change_suppresses_a_lesser_one():
    values = correlated(1500)
    values[:, 0] = 100 + 0.001 * np.random.default_rng(1).normal(size=1500)
    values[1000:, 0] += 0.1
    assert_found_once(alarms(values), 1000)
    assert_found_once(alarms(values, min_change={0: 0.05}), 1000)
    result = run(values, min_change={0: 1.0})
    assert result.changes == []
    assert "alarm" not in {STATUSES[status] for status in result.status}


def test_a_direction_suppresses_the_other_way():
    values = correlated(1500)
    values[:, 0] = np.random.default_rng(1).poisson(400, 1500) * (np.arange(1500) < 1000)
    assert_found_once(alarms(values, direction={0: "down"}), 1000)
    assert alarms(values, direction={0: "up"}) == []


def test_a_suppressed_change_does_not_hide_one_that_matters():
    values = shifted(moved=[3], by=100)
    values[1000:, 8] += 20
    (change,) = run(values, direction={3: "down"}).changes
    assert change.features[0].index == 8


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("first_by", [10, 1e4])
def test_two_changes_30_rows_apart_are_two_events(seed, first_by):
    values = shifted(seed=seed, by=first_by)
    values[1030:, [11, 12]] -= 20
    first, second = run(values).changes
    assert {feature.index for feature in first.features[:2]} == {3, 4}
    assert {feature.index for feature in second.features[:2]} == {11, 12}
    assert 1030 <= second.seq < 1040


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("by", [5, 30, 1e3, 1e9])
def test_a_lasting_step_is_one_event(seed, by):
    assert_found_once(alarms(shifted(4000, by=by, seed=seed)), 1000, within=10)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("factor", [5, 1000])
def test_lasting_noise_is_one_event(seed, factor):
    values = correlated(4000, seed=seed)
    values[1000:, :10] += factor * np.random.default_rng(seed + 9).normal(size=(3000, 10))
    assert_found_once(alarms(values), 1000)


@pytest.mark.parametrize("seed", SEEDS)
def test_new_features_join_without_an_alarm_and_are_then_watched(seed):
    values = shifted(2000, 40, at=1500, by=20, seed=seed, moved=[33, 34])
    values[:1000, 20:] = np.nan
    (change,) = run(values).changes
    assert 1500 <= change.seq < 1505
    assert {feature.index for feature in change.features[:2]} == {33, 34}


def test_an_entity_that_starts_with_one_feature_grows_into_many():
    values = correlated(2500, 30)
    values[:200, 1:] = np.nan
    values[2000:, 5] += 6
    (change,) = run(values).changes
    assert change.features[0].index == 5


@pytest.mark.parametrize("features", [1, 2, 5, 20])
@pytest.mark.parametrize(("row", "arl"), [(35, 1e4), (200, 1e7)])
def test_a_gross_change_in_a_young_entity_is_found(features, row, arl):
    values = np.random.default_rng(0).normal(size=(row + 20, features))
    values[row:] += 1000
    assert_found_once(alarms(values, arl=arl), row)
