"""Detectors saved by each release. `python -m tests.core.test_saved_detectors VERSION` adds one."""

import sys
from pathlib import Path

import numpy as np
import pytest

from mousse_core import STATUSES, Detector
from mousse_core.simulate.manifolds import bump
from tests.core.seasonal.weeks import every, opening_hours, orders

FOLDER = Path(__file__).with_name("saved_states")

# Each case's settings, and the rows that it has seen.
CASES = {
    "warming": ({}, 10),
    "grown": ({"direction": {0: "up"}}, 400),
    "paper": ({"preset": "paper", "max_leaves": 4, "null": "online", "arl": 1e6}, 400),
}
CALENDAR_ROWS = 400  # Hourly. Its last morning never comes.


def shop():
    days = every(60, 17.6)
    rng = np.random.default_rng(0)
    return orders(rng, days, np.where(days > 17, 0.05, opening_hours(rng, days)))


def stream():
    values = bump(450, features=8, drift=0).values
    values[440:, 3] += 5
    return values


def test_every_case_is_kept():
    assert {path.suffix[1:] for path in FOLDER.iterdir()} == {*CASES, "calendar"}


@pytest.mark.parametrize(
    "path",
    [p for case in CASES for p in sorted(FOLDER.glob(f"*.{case}"))],
    ids=lambda path: path.name,
)
def test_a_saved_detector_carries_on(path):
    seen = CASES[path.suffix[1:]][1]
    result = Detector.from_bytes(path.read_bytes()).update_many(stream()[seen:])
    assert result.seq[0] == seen
    assert np.sum(result.status == STATUSES.index("warming")) == max(29 - seen, 0)
    change = next(change for change in result.changes if change.seq >= 440)
    assert (change.onset_seq, change.features[0].index) == (440, 3)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.calendar")), ids=lambda path: path.name)
def test_a_saved_calendar_carries_on(path):
    rest = shop().values[CALENDAR_ROWS:], shop().times[CALENDAR_ROWS:]
    (change,) = Detector.from_bytes(path.read_bytes()).update_many(*rest).changes
    assert (change.kind, change.seq // 24) == ("calendar", 17)


def keep(case, detector):
    with (FOLDER / f"{sys.argv[1]}.{case}").open("xb") as file:  # A release's is never rewritten.
        file.write(detector.to_bytes())


if __name__ == "__main__":
    detector = Detector()
    detector.update_many(shop().values[:CALENDAR_ROWS], shop().times[:CALENDAR_ROWS])
    keep("calendar", detector)
    for case, (settings, rows) in CASES.items():
        detector = Detector(**settings)
        detector.update_many(stream()[:rows])
        keep(case, detector)
