"""Neither being kept as raw rows nor being spilled changes an entity's results."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mousse_core import Bank, Config, StateError
from mousse_core.state import pending

COLUMNS = ("seq", "status", "residual", "score", "threshold", "leaves", "observed")


def batches(seed):
    """Ragged rows with gaps. Slot 0 is busy, and the higher a slot, the fewer rows it gets."""
    chance = np.random.default_rng(seed)
    for number in range(12):
        slots = chance.geometric(0.3, chance.integers(1, 60)) - 1
        starts = np.cumsum([0, *chance.integers(0, 12, len(slots))])
        values = chance.normal(size=starts[-1]) + 40 * (number > 9)
        values[chance.random(len(values)) < 0.2] = chance.choice([np.nan, np.inf])
        yield slots, values, starts, 10**12 * number + 10**9 * np.arange(len(slots))


def story(bank, seed, between=lambda bank: bank):
    told = []
    for number, batch in enumerate(batches(seed)):
        result = bank.update(*batch)
        if number % 5 == 4:
            bank.forget([2, 7])
        bank = between(bank)
        facts = [bank.describe(slot) for slot in range(12)]
        told += [getattr(result, name).tolist() for name in COLUMNS]
        told += [result.changes, len(bank), bank.warming()]
        told += [(each.seen, each.warming, each.features, each.leaves) for each in facts]
    return told


@settings(max_examples=30)
@given(st.integers(0, 999), st.sampled_from([{}, {"preset": "paper", "warmup": 8}]))
def test_a_pending_entity_gives_what_a_model_would(seed, preset):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pending, "MOST_ROWS", 0)
        expected = story(Bank(Config(**preset)), seed)
    reopened = story(Bank(Config(**preset)), seed, lambda bank: Bank.from_bytes(bank.to_bytes()))
    assert reopened == expected


def test_a_handful_of_rows_cost_only_those_rows():
    bank = Bank()
    bank.update(np.arange(3000) % 1000, np.ones((3000, 10)))
    assert len(bank) == bank.warming() == 1000
    assert 3000 * 80 < bank.nbytes < 3000 * 100
    assert len(bank.to_bytes()) < 3000 * 110


@settings(max_examples=30)
@given(st.integers(0, 999), st.randoms(use_true_random=False))
def test_entities_come_back_from_a_spill_as_they_left(seed, chance):
    records = {}

    def spill(bank):
        if chance.random() < 0.7:
            spilled = bank.spill()
            records.update({slot: spilled.record(slot) for slot in spilled.slots})
            assert bank.nbytes == 0
            assert sum(record is not None for record in records.values()) == len(bank)
            bank = Bank.from_bytes(bank.to_bytes())
            bank.use_spill_reader(lambda slots: [records[slot] for slot in slots])
        return bank

    bank = Bank()
    bank.use_spill_reader(lambda slots: [records[slot] for slot in slots])
    assert story(bank, seed, spill) == story(Bank(), seed)


def test_only_what_was_touched_leaves_again():
    bank = Bank()
    bank.update(np.arange(400) % 10, np.random.default_rng(0).normal(size=(400, 4)))
    first = bank.spill()
    with pytest.raises(StateError, match="no spill reader"):
        bank.update([3], np.ones((1, 4)))
    bank.use_spill_reader(lambda slots: map(first.record, slots))
    bank.update([3], np.ones((1, 4)))
    assert bank.describe(5).seen == 40
    assert bank.spill().slots == [3]
