"""Detectors saved by each release. `python -m tests.core.test_saved_detectors` adds this one's."""

from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

from mousse_core import STATUSES, Detector
from mousse_core.simulate.manifolds import bump

FOLDER = Path(__file__).with_name("saved_states")

# Each case's settings, and the rows that it has seen.
CASES = {
    "warming": ({}, 10),
    "grown": ({"direction": {0: "up"}}, 400),
    "paper": ({"preset": "paper", "max_leaves": 4, "null": "online", "arl": 1e6}, 400),
}


def stream():
    values = bump(450, features=8, drift=0).values
    values[440:, 3] += 5
    return values


def test_every_case_is_kept():
    assert {path.suffix[1:] for path in FOLDER.iterdir()} == set(CASES)


@pytest.mark.parametrize("path", sorted(FOLDER.iterdir()), ids=lambda path: path.name)
def test_a_saved_detector_carries_on(path):
    seen = CASES[path.suffix[1:]][1]
    result = Detector.from_bytes(path.read_bytes()).update_many(stream()[seen:])
    assert result.seq[0] == seen
    assert np.sum(result.status == STATUSES.index("warming")) == max(29 - seen, 0)
    change = next(change for change in result.changes if change.seq >= 440)
    assert (change.onset_seq, change.features[0].index) == (440, 3)


if __name__ == "__main__":
    for case, (settings, rows) in CASES.items():
        detector = Detector(**settings)
        detector.update_many(stream()[:rows])
        (FOLDER / f"{version('bytewax-mousse')}.{case}").write_bytes(detector.to_bytes())
