"""Who gets a calendar, what it costs, and that it is exact through batches and restarts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mousse_core import Bank, Detector
from mousse_core.bank import _CACHE_BYTES
from tests.core.seasonal.weeks import START, every, opening_hours, orders


@pytest.fixture(scope="module")
def shop():
    """Its last morning never comes."""
    rng, days = np.random.default_rng(0), every(20, 17.6)
    return orders(rng, days, np.where(days > 17, 0.05, opening_hours(rng, days)))


def test_batches_single_rows_and_restarts_give_the_same(shop):
    whole = Detector(timezone="Asia/Tokyo").update_many(shop.values, shop.times)
    assert whole.changes[-1].kind == "calendar"
    detector, steps = Detector(timezone="Asia/Tokyo"), []
    for seq, (row, time) in enumerate(zip(shop.values, shop.times, strict=True)):
        detector = Detector.from_bytes(detector.to_bytes()) if seq % 97 == 5 else detector
        steps.append(detector.update(row, time))
    assert [step.score for step in steps] == whole.score.tolist()
    assert [step.change for step in steps if step.change] == whole.changes


def test_it_is_spilled_and_fetched_again(shop):
    bank, stored, changes = Bank(), {}, []
    bank.use_spill_reader(lambda slots: [stored[slot] for slot in slots])
    for rows in np.array_split(np.arange(len(shop.days)), 30):
        given = {"clock": shop.times[rows], "times": shop.times[rows].astype("M8[ns]").astype(int)}
        changes += bank.update([2] * len(rows), shop.values[rows], **given).changes
        spilled = bank.spill()
        stored.update({slot: spilled.record(slot) for slot in spilled.slots})
    assert changes == [change for _, change in shop.changes()]


def test_it_is_kept_when_the_entity_gains_features(shop):
    detector, wider = Detector(), np.pad(shop.values, ((0, 0), (0, 20)), constant_values=1)
    detector.update_many(shop.values[:1100], shop.times[:1100])
    change = detector.update_many(wider[1100:], shop.times[1100:]).changes[-1]
    assert (change.kind, int(shop.days[change.seq])) == ("calendar", 17)


def test_the_band_holds_ordinary_values_and_not_the_missing_morning(shop):
    low, high = Detector().update_many(shop.values, shop.times).band
    inside = (low <= shop.values) & (shop.values <= high)
    assert np.isnan(low[shop.days < 7]).all()
    assert np.isnan(low[:, 3]).all()  # The rare count has no cycle.
    ordinary = ((shop.days > 14) & (shop.days < 17))[:, None]
    assert inside[ordinary[:, 0], :2].mean() > 0.97
    assert inside[ordinary & np.isfinite(low)].mean() > 0.97  # The small count has one at times.
    assert not inside[shop.days > 17.5, 0].any()
    assert np.nanmin(low) >= 0


def test_only_an_entity_that_reports_steadily_pays_and_at_most_4_kb_a_feature():
    values = np.random.default_rng(0).normal(size=(400, 30))

    def size(hours):
        bank, seconds = Bank(), np.cumsum(np.broadcast_to(hours, 400) * 3600).astype(int)
        bank.update([0] * 400, values, clock=START + seconds)
        return bank.nbytes - bank.entity_nbytes(30)

    now_and_then = np.random.default_rng(0).exponential(12, 400)
    assert size(now_and_then) == size(7 * 24) == size(0) == 0
    assert 0 < size(1) == size(6) == size(24) <= 30 * 4000


def test_row_numbers_and_missing_times_change_nothing(shop):
    plain, rows = Detector(), len(shop.days)
    expected = plain.update_many(shop.values)
    for times in (np.arange(rows), np.full(rows, np.datetime64("NaT", "ns"))):
        detector = Detector()
        result = detector.update_many(shop.values, times)
        assert (result.changes, result.band) == (expected.changes, None)
        assert detector.to_bytes() == plain.to_bytes()


def test_a_few_wrong_stamps_do_not_blind_it(shop):
    times = shop.times
    times[[30, 700, 1150]] += np.array([400, -9000, 3], "timedelta64[D]")
    change = Detector().update_many(shop.values, times).changes[-1]
    assert (change.kind, int(shop.days[change.seq])) == ("calendar", 17)


@pytest.mark.parametrize("times", [["2026-01-01"] * 3, np.zeros(3), START + np.arange(2)])
def test_times_of_the_wrong_kind_or_number_are_refused(times):
    with pytest.raises(ValueError, match="datetime64"):
        Detector().update_many(np.zeros((3, 2)), times)


@settings(max_examples=40, deadline=None)
@given(
    wild=st.lists(st.tuples(st.integers(0, 1200), st.integers(0, 3), st.floats()), max_size=40),
    stamps=st.lists(st.tuples(st.integers(0, 1200), st.integers(-(2**62), 2**62)), max_size=5),
)
def test_any_values_and_times_give_finite_output(shop, wild, stamps):
    values, clock = shop.values.copy(), shop.times
    for row, feature, value in wild:
        values[row::72, feature] = value  # At the same time each day, so that it is learnt.
    for row, stamp in stamps:
        clock[row] = np.datetime64(stamp, "s")
    result = Bank().update([0] * len(values), values, clock=clock, bands=True)
    assert np.isfinite(result.score).all()
    assert not np.isinf(result.band).any()
    for change in result.changes:
        assert np.isfinite([(f.share, f.observed, f.expected) for f in change.features]).all()


def test_a_large_bank_gives_each_entity_what_it_would_get_alone(shop):
    entities, alone = (
        70,
        Bank().update([0] * len(shop.days), shop.values, clock=shop.times, bands=True),
    )
    bank, results = Bank(), []
    for rows in np.array_split(np.arange(len(shop.days)), 20):
        slots, rows = np.tile(np.arange(entities), len(rows)), np.repeat(rows, entities)
        given = {"clock": shop.times[rows], "bands": True, "residual_vectors": True}
        results.append(bank.update(slots, shop.values[rows], **given))
        assert all(slots[c.row] == n % entities for n, c in enumerate(results[-1].changes))
    assert bank.nbytes > _CACHE_BYTES
    assert [c for result in results for c in result.changes][5::entities] == alone.changes
    last, rows = results[-1], len(results[-1].seq) // entities
    np.testing.assert_array_equal(last.score[5::entities], alone.score[-rows:])
    np.testing.assert_array_equal(last.band[1][5::entities], alone.band[1][-rows:])
    assert np.isfinite(last.residual_vector).all()
