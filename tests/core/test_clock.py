"""Instants as local time, and holidays as NaT."""

import json
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mousse_core.seasonal.clock import Clock

# Half an hour of summer time, a skipped day, quarter-hour offsets and a change for Ramadan.
ZONES = ["Europe/Berlin", "Australia/Lord_Howe", "Pacific/Apia", "Asia/Kathmandu"]
ZONES += ["Africa/Casablanca", "America/St_Johns"]


def read(clock, *times):
    return clock.read(np.array(times, "datetime64[s]")).astype(str).tolist()


def by_zoneinfo(seconds, zone):
    moments = (datetime.fromtimestamp(second, ZoneInfo(zone)) for second in seconds)
    return [moment.replace(tzinfo=None) for moment in moments]


@given(st.sampled_from(ZONES), st.lists(st.lists(st.integers(0, 2**32), max_size=5), max_size=5))
def test_it_agrees_with_zoneinfo(zone, batches):
    clock = Clock(zone)
    for seconds in batches:
        assert clock.read(np.array(seconds, "M8[s]")).tolist() == by_zoneinfo(seconds, zone)


@pytest.mark.parametrize("zone", ZONES)
def test_row_by_row_equals_all_at_once_across_changes_and_holidays(zone):
    holidays = ["2011-10-30", ("2011-11-05T10:00Z", "2011-11-05T12:00Z")]
    hours = np.arange("2011-07-20", "2012-01-10", 1800, "datetime64[s]")
    times = np.stack([hours - 1, hours], axis=1).ravel()
    whole, clock = Clock(zone, holidays).read(times), Clock(zone, holidays)
    np.testing.assert_array_equal([clock.read(time) for time in times], whole)
    kept = ~np.isnat(whole)
    assert whole[kept].tolist() == by_zoneinfo(times[kept].astype(int).tolist(), zone)
    assert (~kept).sum() == 4 * (2 + (25 if zone == "Europe/Berlin" else 24))


@pytest.mark.parametrize(
    "holiday",
    [
        "2026-12-25",
        date(2026, 12, 25),
        np.datetime64("2026-12-25"),
        "2026-12-25/2026-12-25",
        ["2026-12-25", "2026-12-26T00:00"],
        (datetime(2026, 12, 25), datetime(2026, 12, 26)),
        "2026-12-25T00:00+01:00/2026-12-25T23:00Z",
        (datetime(2026, 12, 24, 23, tzinfo=UTC), np.datetime64("2026-12-25T23:00", "ns")),
    ],
)
def test_ways_to_write_one_local_day(holiday):
    clock = Clock("Europe/Berlin", [holiday])
    again = Clock(**json.loads(json.dumps(clock.settings())))
    edges = "2026-12-24T22:59:59", "2026-12-24T23:00", "2026-12-25T22:59:59", "2026-12-25T23:00"
    expected = ["2026-12-24T23:59:59", "NaT", "NaT", "2026-12-26T00:00:00"]
    assert read(clock, *edges) == read(again, *edges) == expected
    assert again.settings() == clock.settings()


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 15)), max_size=6))
def test_spans_may_overlap(spans):
    zero, hour = datetime(2026, 1, 1), timedelta(hours=1)
    clock = Clock(holidays=[(zero + a * hour, zero + (a + n) * hour) for a, n in spans])
    away = np.isnat(clock.read(np.datetime64(zero, "h") + np.arange(60)))
    assert away.tolist() == [any(a <= h < a + n for a, n in spans) for h in range(60)]


def test_missing_and_absurd_times_are_nat_and_the_input_is_untouched():
    clock, times = Clock("Asia/Tokyo"), np.array(["2026-01-01"], "datetime64[s]")
    assert read(clock, "NaT", "99999-01-01", "2026-01-01") == ["NaT", "NaT", "2026-01-01T09:00:00"]
    assert clock.read(times) - times == np.timedelta64(9, "h")


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"timezone": "Berlin"}, "no time zone called 'Berlin'"),
        ({"timezone": "Europe"}, "no time zone called"),
        ({"timezone": ""}, "no time zone called"),
        ({"holidays": ["25/12/2026"]}, "not a date"),
        ({"holidays": [20261225]}, "not a date"),
        ({"holidays": [np.datetime64("NaT", "s")]}, "not a date"),
        ({"holidays": ["2026-12-25T10:00"]}, "one moment"),
        ({"holidays": [("2026-12-25", "2026-12-23")]}, "end after it starts"),
        ({"holidays": [("2026-12-25", "2026-12-26T10:00Z")]}, "both ends"),
    ],
)
def test_bad_settings_say_why(settings, complaint):
    with pytest.raises(ValueError, match=complaint):
        Clock(**settings)


def test_numbers_are_not_times():
    with pytest.raises(ValueError, match="datetime64"):
        Clock().read([1, 2])
