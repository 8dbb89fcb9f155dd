"""The default's kernels against the oracle, on every row of streams with many changes."""

from functools import cache

import numpy as np
import pytest

from mousse_core import checks
from mousse_core.simulate.quiet import QUIET_STREAMS
from mousse_core.simulate.stream import with_gaps
from tests.core.drills.scenery import load
from tests.core.oracle.checks import TABLE
from tests.core.oracle.lockstep import compare

ROWS, WARMUP = 2000, 16

# Each stream's features, share of gaps, arl and rows. A shift is checked only in the longest.
CASES = {
    "Gaussian": (21, 0, 10_000, ROWS),
    "AR(1) 0.95": (6, 0.15, 1000, 1100),
    "Student-t": (12, 0.2, 300, 1100),
    "counts": (18, 0.1, 10_000, ROWS),
    "daily cycle": (9, 0, 1_000_000, 600),
    "drifting bump": (40, 0.2, 2000, 1200),
}


def eventful(name):
    features, gaps, _, rows = CASES[name]
    values, rng = QUIET_STREAMS[name](ROWS, features, seed=1), np.random.default_rng(0)
    spread = values.std(axis=0)
    values[:, 1] += 30 * spread[1]
    values[:100, -1] = np.nan  # It joins late.
    values[:1100, 4] = 2  # It is constant, and then wakes.
    values[34] += 50 * spread * (features > 34)  # Many jumps, while features outnumber rows.
    values[200, 0] += 25 * spread[0]  # A spike...
    values[210:, 0] += 20 * spread[0]  # ...and a step during the cooldown.
    values[280:, 2] += 15 * spread[2]  # A step...
    values[290, 3] += 1000 * spread[3]  # ...and a spike that dwarfs it.
    values[350:390, 1] = 0  # An outage.
    values[500:560, 2] = values[499, 2]  # A freeze.
    values[600:750, 3] = np.nan  # A long absence.
    values[760:780, 1:] = np.nan  # Too few are left to fit.
    values[800:830] += 2.5 * spread  # A crowd.
    values[900:960, 2] += 4 * spread[2] * rng.normal(size=60)  # Erratic.
    values[1000:1030] += 0.4 * spread * rng.normal(size=(30, features))  # Relations loosen.
    values[1200:1500:50, 0] += 40 * spread[0]  # Spikes become routine.
    values[1600:, 3] += np.linspace(0, 10, ROWS - 1600) * spread[3]  # A leak.
    values[WARMUP:] = with_gaps(values[WARMUP:], gaps, rng)
    return values[:rows]


@cache
def compared(name):
    return compare(eventful(name), arl=CASES[name][2])


@pytest.mark.parametrize("name", CASES)
def test_the_kernels_match_numpy_on_every_row(name):
    assert compared(name).differences() == []


def test_every_check_has_an_oracle():
    assert tuple(check.settings for check in TABLE) == checks.TABLE


def test_the_streams_set_off_every_check_that_needs_no_clock():
    fired = {proposal.check for name in CASES for proposal in compared(name).proposals}

    assert fired == {check.name for check in checks.TABLE} - {"calendar", "relation", "duration"}


def test_bursts_match_numpy_on_every_row():
    rng = np.random.default_rng(0)
    values = 100 + rng.normal(size=(1500, 4))
    for start in range(60, 1400, 65):
        values[start : start + rng.integers(6, 14), :2] += rng.uniform(35, 50)
        values[start + 20 : start + 60, 2] -= 50 * 0.93 ** np.arange(40)  # A cache warms up.
    values[900:1000, 0] = 140 + rng.normal(size=100)  # A burst goes on...
    values[1300:, 2] = 50 + rng.normal(size=200)  # ...and the cache stays cold.
    values[200:, 3] += 30  # A new resting level.
    values[WARMUP:] = with_gaps(values[WARMUP:], 0.05, rng)

    comparison = compare(values, d=1)

    assert comparison.differences() == []
    assert "duration" in [each.check for each in comparison.proposals]


def test_relations_match_numpy_on_every_row():
    rng = np.random.default_rng(0)
    loads = np.column_stack([load(rng, 2000) for _ in range(4)])
    pairs = loads[:, [0, 0, 1, 1]] * rng.normal(1, 0.004, (2000, 4))
    values = 1000 * np.column_stack([pairs, loads[:, 1:].sum(axis=1), loads[:, 2:]])
    values = np.column_stack([values, rng.normal(size=(2000, 3))])
    values[900:1000, 0] *= 0.88  # A break that mends...
    values[1200:, 4] *= 0.93  # ...a total that does not add up...
    values[1400:, 0] *= np.linspace(0.95, 0.85, 600)  # ...and a loss that is at first too small.
    values[WARMUP:] = with_gaps(values[WARMUP:], 0.15, rng)

    comparison = compare(values, min_change=dict.fromkeys((0, 1), 100))

    assert comparison.differences() == []
    rulings = [each.ruling for each in comparison.proposals if each.check == "relation"]
    assert sum(ruling.is_accepted for ruling in rulings) >= 2
    assert any(ruling.may_grow.any() for ruling in rulings)


@pytest.mark.parametrize("tracker", ["petrels-diagonal", "petrels-fo"])
@pytest.mark.parametrize("first", [1, 3])
def test_the_tree_gains_dimensions_as_features_join(first, tracker):
    values = QUIET_STREAMS["Gaussian"](260, 10, seed=2)
    values[:60, first:5] = values[:140, 5:] = np.nan
    values[200:] = with_gaps(values[200:], 0.4, np.random.default_rng(0))

    comparison = compare(values, d=3, tracker=tracker)

    assert comparison.differences() == []
    assert comparison.oracle.model.tree.rank == 3


def test_suppressed_alarms_match_numpy_on_every_row():
    rng = np.random.default_rng(0)
    values = QUIET_STREAMS["Gaussian"](1900, 12, seed=3)
    spread = values.std(axis=0)
    many = [0, 1, 2, 3, 5, 6, 7, 10]
    values[:, 11] = 2
    values[200:, 0] += 15 * spread[0]  # A step that is too small...
    values[208:, 1] += 12 * spread[1]  # ...and one that is still too small, while that is held...
    values[215:, 9] += 15 * spread[9]  # ...and one that matters.
    values[300, 2] += 40 * spread[2]  # A spike...
    values[306:, 2] += 30 * spread[2]  # ...and a step of the same feature.
    values[400:, 8] -= 20 * spread[8]  # The wrong way.
    values[500:, many] += 25 * spread[many]  # Most of the features.
    values[600:, :11] += 25 * spread[:11]  # Too many to leave out of the fit.
    values[700:, 11] = 3  # A constant moves.
    values[1600:, 4] += np.linspace(0, 20, 300) * spread[4]  # A leak that grows until it matters.
    values[WARMUP:] = with_gaps(values[WARMUP:], 0.1, rng)
    least = {j: 60 * spread[j] for j in many} | {4: 10 * spread[4], 11: 5}

    comparison = compare(values, min_change=least, direction={8: "up"})

    assert comparison.differences() == []
    rulings = [proposal.ruling for proposal in comparison.proposals]
    suppressed = {each.check for each in comparison.proposals if each.ruling.is_suppressed}
    assert suppressed >= {"jump", "step", "still", "shift"}
    assert any(ruling.is_accepted for ruling in rulings)
    assert any(ruling.untold.any() for ruling in rulings)
    assert max(ruling.suppressed.sum() for ruling in rulings) > 6


def test_suppressed_alarms_of_the_subspace_model_match_numpy_on_every_row():
    rng = np.random.default_rng(0)
    values = QUIET_STREAMS["Gaussian"](800, 24, seed=4)
    values[400:430, :8] += 1.2 * rng.normal(size=(30, 8))  # Relations loosen.
    values[700:760, 3] += 3 * rng.normal(size=60)  # Erratic.
    values[WARMUP:] = with_gaps(values[WARMUP:], 0.1, rng)

    comparison = compare(values, min_change=dict.fromkeys(range(24), 100))

    assert comparison.differences() == []
    suppressed = {each.check for each in comparison.proposals if each.ruling.is_suppressed}
    assert suppressed >= {"residual", "drift"}
