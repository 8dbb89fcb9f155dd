"""The default's kernels against the oracle, on every row of streams with many changes."""

from functools import cache

import numpy as np
import pytest

from mousse_core import Config, Detector
from mousse_core.kernels.model import TEST_COUNT
from mousse_core.simulate.quiet import QUIET_STREAMS
from mousse_core.simulate.stream import with_gaps
from tests.core.oracle.calibrated import Entity

ROWS, WARMUP = 2000, 16

# Each stream's features, share of gaps, arl and rows. A shift is tested only in the longest.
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
    values[210:, 0] += 20 * spread[0]  # ...and a step during the rest.
    values[280:, 2] += 15 * spread[2]  # A step...
    values[290, 3] += 1000 * spread[3]  # ...and a spike that dwarfs it.
    values[350:390, 1] = 0  # An outage.
    values[500:560, 2] = values[499, 2]  # A freeze.
    values[600:750, 3] = np.nan  # A long absence.
    values[800:830] += 2.5 * spread  # A crowd.
    values[900:960, 2] += 4 * spread[2] * rng.normal(size=60)  # Erratic.
    values[1000:1030] += 0.4 * spread * rng.normal(size=(30, features))  # Relations loosen.
    values[1200:1500:50, 0] += 40 * spread[0]  # A habit forms.
    values[1600:, 3] += np.linspace(0, 10, ROWS - 1600) * spread[3]  # A leak.
    values[WARMUP:] = with_gaps(values[WARMUP:], gaps, rng)
    return values[:rows]


@cache
def oracles_verdicts(name):
    features, _, arl, _ = CASES[name]
    return list(map(Entity(features, Config(arl=arl)).update, eventful(name)))


@pytest.mark.parametrize("name", CASES)
def test_the_kernels_match_numpy_on_every_row(name):
    _, _, arl, _ = CASES[name]
    result, expected = Detector(arl=arl).update_many(eventful(name)), oracles_verdicts(name)

    alarms = [seq for seq, verdict in enumerate(expected) if verdict.is_alarm]
    assert [change.seq for change in result.changes] == alarms
    ours = np.column_stack([result.residual, result.score, result.threshold])
    np.testing.assert_allclose(ours, np.array(expected)[:, :3], rtol=5e-3, atol=1e-3)


def test_the_streams_set_off_every_test():
    fired = {v.test for name in CASES for v in oracles_verdicts(name) if v.is_alarm}
    assert fired == set(range(TEST_COUNT))
