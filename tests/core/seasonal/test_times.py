"""The forms in which the library takes a row's time, and the onset's time that it gives back."""

import numpy as np
import pytest

from mousse_core import Detector
from tests.core.test_saved_detectors import shop


@pytest.fixture(scope="module")
def dated():
    return Detector().update_many(shop().values, shop().times).changes


def test_a_change_has_the_time_of_its_onset(dated):
    assert "calendar" in [change.kind for change in dated]
    onsets = shop().times[[change.onset_seq for change in dated]].astype("datetime64[ns]")
    assert [change.onset_time for change in dated] == onsets.astype(np.int64).tolist()


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_integers_since_the_epoch_are_times(dated, unit):
    times = shop().times.astype(f"datetime64[{unit}]").astype(np.int64)
    assert Detector().update_many(shop().values, times).changes == dated

    detector = Detector()
    steps = map(detector.update, shop().values, times.tolist())
    assert [step.change for step in steps if step.change] == dated


@pytest.mark.parametrize(
    "times",
    [np.arange(200), np.full(200, np.datetime64("NaT", "s")), np.full(200, np.datetime64("2500"))],
    ids=["row numbers", "NaT", "beyond nanoseconds"],
)
def test_an_onset_whose_time_is_unknown_has_none(times):
    values = np.random.default_rng(0).normal(size=(200, 3))
    values[150:, 1] += 30
    (change,) = Detector().update_many(values, times).changes
    assert (change.onset_seq, change.onset_time) == (150, None)
