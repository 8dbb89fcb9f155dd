import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from mousse_core import Bank, Config, Detector, StateError
from mousse_core.simulate.manifolds import bump

COLUMNS = ("seq", "status", "residual", "score", "threshold", "leaves", "observed")
ROWS = 220


def entity_rows(seed):
    """A stream whose tree grows, with gaps, late features and a change."""
    values = bump(ROWS, gaps=0.2, features=9 + 7 * seed, seed=seed).values
    values[: 8 + 40 * seed, 7:] = np.nan
    values[170:, :3] += 2
    return values


ENTITIES = [entity_rows(seed) for seed in range(3)]


@settings(max_examples=40)
@given(
    order=st.permutations([entity for entity in range(3) for _ in range(ROWS)]),
    cuts=st.lists(st.integers(0, 3 * ROWS), max_size=12),
    padding=st.integers(0, 20),
    restore=st.booleans(),
    preset=st.sampled_from(["default", "paper"]),
)
def test_results_do_not_depend_on_batches_interleaving_or_restores(
    order, cuts, padding, restore, preset
):
    bank, remaining = Bank(Config(preset=preset)), [iter(rows) for rows in ENTITIES]
    results, changes = [], []
    for slots in np.split(np.array(order), sorted(cuts)):
        rows = [np.append(next(remaining[slot]), [np.nan] * padding) for slot in slots]
        starts = np.cumsum([0, *map(len, rows)])
        results.append(bank.update(slots, np.concatenate([[], *rows]), starts))
        changes += [(slots[change.row], change) for change in results[-1].changes]
        bank = Bank.from_bytes(bank.to_bytes()) if restore else bank

    for slot, rows in enumerate(ENTITIES):
        alone = Detector(preset=preset).update_many(rows)
        assert alone.changes
        assert [change for owner, change in changes if owner == slot] == alone.changes
        for name in COLUMNS:
            together = np.concatenate([getattr(result, name) for result in results])
            np.testing.assert_array_equal(together[np.array(order) == slot], getattr(alone, name))


@settings(max_examples=150)
@given(
    values=arrays(np.float64, st.tuples(st.just(90), st.integers(1, 7)), elements=st.floats()),
    preset=st.sampled_from([{}, {"preset": "paper", "warmup": 8}]),
)
def test_any_floats_give_finite_output_and_state(values, preset):
    detector = Detector(**preset)
    result = detector.update_many(values)
    assert np.isfinite([result.residual, result.score, result.threshold]).all()
    for change in result.changes:
        assert np.isfinite([(f.share, f.observed, f.expected) for f in change.features]).all()
    for subset in detector.subsets():
        assert np.isfinite([*subset.centre, *subset.basis.flat, *subset.spread, subset.noise]).all()


def test_onset_time_is_the_time_of_the_onset_row():
    times = np.arange(ROWS) ** 2
    change = Bank().update(np.zeros(ROWS, int), ENTITIES[0], times=times).changes[-1]
    assert change.onset_time == times[change.onset_seq]


def test_a_forgotten_slot_starts_afresh():
    bank = Bank()
    first = bank.update([5] * ROWS, ENTITIES[0])
    assert (len(bank), bank.warming(), bank.nbytes) == (1, 0, bank.entity_nbytes(9))
    bank.forget([5])
    assert (len(bank), bank.warming(), bank.nbytes) == (0, 0, 0)
    np.testing.assert_array_equal(bank.update([5] * ROWS, ENTITIES[0]).score, first.score)


def test_warm_up_progress_is_visible():
    bank = Bank()
    bank.update([0] * 10 + [1] * 40, np.random.default_rng(0).normal(size=(50, 4)))
    for opened in (bank, Bank.from_bytes(bank.to_bytes())):
        young, old = opened.describe(0), opened.describe(1)
        assert (young.seen, young.warming, young.warmup_rows, young.features) == (10, True, 29, 4)
        assert (old.warming, opened.warming()) == (False, 1)


@pytest.mark.parametrize(("width", "limit"), [(30, 32_000), (100, 96_000)])
def test_state_is_small_with_the_tree_fully_grown(width, limit):
    detector = Detector()
    leaves = detector.update_many(bump(3000, features=width).values).leaves
    assert leaves.max() == detector.config.resolved().max_leaves
    assert len(detector.to_bytes()) <= limit


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (([-1], [[1.0]]), "non-negative"),
        (([0, 1], [[1.0]]), "shape"),
        (([0], [1.0, 2.0], [0, 3]), "starts must rise"),
        (([0, 0], [1.0, 2.0], [0, 2, 1]), "starts must rise"),
        (([0], [1.0], [0]), "one longer"),
        (([0], [[1.0]], None, [1, 2]), "times"),
    ],
)
def test_a_malformed_batch_is_refused(arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        Bank().update(*arguments)


def test_state_takes_a_new_arl_but_not_a_new_model():
    bank = Bank(Config(arl=100))
    before = bank.update([0] * ROWS, ENTITIES[0])
    after = Bank.from_bytes(bank.to_bytes(), Config(arl=1e6)).update([0], ENTITIES[0][-1:])
    assert after.seq[0] == ROWS
    assert after.threshold[0] > before.threshold[-1]
    with pytest.raises(StateError, match=r"detector\.d = 2"):
        Bank.from_bytes(bank.to_bytes(), Config(d=3))


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_shares_no_memory(clone):
    bank = Bank()
    bank.update([0] * 100, ENTITIES[0][:100])
    twin = clone(bank)
    ours = bank.update([0] * 120, ENTITIES[0][100:])
    np.testing.assert_array_equal(twin.update([0] * 120, ENTITIES[0][100:]).score, ours.score)


def test_an_entity_that_is_saved_alone_comes_back_and_carries_on():
    rows = np.random.default_rng(0).normal(size=(400, 6))
    slots = np.arange(400) % 2
    whole, parted = Bank(), Bank()
    expected = whole.update(slots, rows).score[200:]
    parted.update(slots[:200], rows[:200])
    saved = parted.save([1])
    parted.forget([1])
    parted.load(saved)
    assert parted.update(slots[200:], rows[200:]).score.tolist() == expected.tolist()


def test_rows_can_be_unlearnt_and_keep_their_numbers():
    rows = np.random.default_rng(0).normal(size=(300, 6))
    slots = np.zeros(100, np.int64)
    undisturbed, rewound = Bank(), Bank()
    for bank in (undisturbed, rewound):
        bank.update(slots, rows[:100])
    saved = rewound.save([0])
    rewound.update(slots, rows[100:200] + 50)
    rewound.load(saved, keep_seq=True)
    result = rewound.update(slots, rows[200:])
    assert result.seq[0] == 200
    assert result.score.tolist() == undisturbed.update(slots, rows[200:]).score.tolist()
