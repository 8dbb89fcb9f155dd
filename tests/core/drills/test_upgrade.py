"""Detectors that release 0.1.0 saved in mid-stream carry on warm.

To save them again, run this file as a script with that release first on the path.
"""

from itertools import product
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pytest

from mousse_core import STATUSES, Detector
from mousse_core.simulate.stream import with_gaps
from tests.core.drills.routines import ROUTINES
from tests.core.drills.scenery import generators

ARCHIVE = Path(__file__).with_name("saved_by_0.1.0.zip")
SAVED_AT, WIDEST = 5000, 16  # Wider ones would only make the archive larger.
LIVELY = ("noise", "overdispersed_counts", "days_and_nights", "wandering_gauges")
FITFUL = ("sparse_counts", "on_off_flags", "bursts_of_work", "sawtooth", "backup_every_night")
NAMES = (*LIVELY, *FITFUL, "small_ratios")
TRIALS = range(3)  # The last has gaps.


def small_ratios(rng):
    """Shares of requests that failed. Like flags they lie from 0 to 1, and are mostly 0."""
    values = rng.poisson(0.2, (7000, 4)) / 1000
    values[SAVED_AT - 1] = 0
    return values, 0


STREAMS = ROUTINES | {"small_ratios": small_ratios}


def stream(name, trial):
    rng = list(generators(name, trial + 1))[-1]
    values = STREAMS[name](rng)[0][:, :WIDEST]
    return with_gaps(values, 0.1, rng) if trial == 2 else values


def reopened(name, trial):
    with ZipFile(ARCHIVE) as archive:
        return Detector.from_bytes(archive.read(f"{name}.{trial}"))


@pytest.mark.parametrize("name", NAMES)
def test_it_carries_on_warm_with_no_burst_of_alarms(name):
    for trial in TRIALS:
        result = reopened(name, trial).update_many(stream(name, trial)[SAVED_AT:][:2000])
        assert result.seq[0] == SAVED_AT
        assert STATUSES.index("warming") not in result.status
        assert len(result.changes) <= 1


def first_reports(name, trial, rows):
    """For a step of 100 spreads in feature 0 at each of the rows, the features named first."""
    quiet = stream(name, trial)
    for row in rows:
        values = quiet[SAVED_AT:][: row + 10].copy()
        values[row:, 0] += 100 * np.nanstd(quiet[:SAVED_AT, 0])
        changes = reopened(name, trial).update_many(values).changes
        yield [change.features[0].index for change in changes if change.row >= row]


@pytest.mark.parametrize("name", [*LIVELY, "small_ratios"])
def test_a_gross_change_in_its_first_row_is_told(name):
    assert [next(first_reports(name, trial, [0])) for trial in TRIALS] == [[0]] * len(TRIALS)


@pytest.mark.parametrize("name", LIVELY)
def test_a_gross_change_while_its_envelopes_fill_is_told(name):
    for trial in TRIALS:
        assert list(first_reports(name, trial, range(1, 31))) == [[0]] * 30


if __name__ == "__main__":
    with ZipFile(ARCHIVE, "w", ZIP_DEFLATED) as archive:
        for name, trial in product(NAMES, TRIALS):
            detector = Detector()
            detector.update_many(stream(name, trial)[:SAVED_AT])
            archive.writestr(f"{name}.{trial}", detector.to_bytes())
