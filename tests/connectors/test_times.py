from datetime import UTC, datetime, timedelta, timezone

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mousse_connectors.batches import NO_TIME
from mousse_connectors.date_formats import AmbiguousDateError
from mousse_connectors.times import TimeError, parse_each, parse_time, parse_times

INSTANT = 1_706_708_700 * 10**9  # 2024-01-31 13:45:00 UTC


@pytest.mark.parametrize(
    "value",
    [
        *(INSTANT // unit for unit in (1, 10**3, 10**6, 10**9)),
        1_706_708_700.0,
        "1706708700000",
        "1.7067087e9",
        "2024-01-31T13:45:00Z",
        "2024-01-31 13:45",
        "2024-01-31T19:15:00+05:30",
        "2024-01-31 08:45:00.000 -0500 EST",
        "2024-01-31T14:45:00+01:00[Europe/Paris]",
        "2024-01-31 13:45:00,000 UTC",
        "20240131T134500Z",
        "2024/01/31 13:45:00",
        "31/01/2024 13:45",
        "1/31/24, 1:45 PM",
        "31.01.2024 13:45:00",
        "31-JAN-2024 13:45",
        "January 31st, 2024 at 1:45 p.m.",
        "Wed, 31 Jan 2024 13:45:00 GMT",
        "Wed Jan 31 13:45:00 UTC 2024",
        "31/Jan/2024:14:45:00 +0100",
        "[31/Jan/2024:14:45:00 +0100]",
        "2024-01-31 13:45:00 +0000 UTC m=+0.01",
        "2024-01-31_13-45-00",
        "20240131-13:45:00.000",
        "2024年1月31日 13時45分00秒",
        "2024. 01. 31. 13:45",
        "13:45:00 31.01.2024",
        "/Date(1706708700000+0100)/",
        "202401311345",
        "20240131134500000",
        datetime(2024, 1, 31, 13, 45),
    ],
)
def test_spellings_of_one_instant(value):
    assert parse_time(value) == INSTANT
    assert parse_times(pa.array([value, None])).tolist() == [INSTANT, NO_TIME]


@pytest.mark.parametrize(
    "value",
    ["", "soon", "13:45", "2024-02-30", "2024-01-31 13:45 CST", "9999-12-31", 1e300, True, [1]],
)
def test_what_is_no_time(value):
    with pytest.raises(TimeError):
        parse_time(value)


def test_day_and_month_are_never_guessed():
    with pytest.raises(AmbiguousDateError, match="day_first"):
        parse_time("01/02/2024")
    assert parse_time("01/02/2024", day_first=True) == parse_time("2024-02-01")
    assert parse_time("01/02/2024", day_first=False) == parse_time("2024-01-02")


def test_fractions_and_a_given_unit():
    assert parse_time(1_706_708_700.123) == INSTANT + 123_000_000
    assert parse_time("2024-01-31T13:45:00.000000007Z") == INSTANT + 7
    assert parse_time(5, "ms") == parse_times(pa.array([5]), "ms")[0] == 5_000_000


@given(st.datetimes(datetime(1700, 1, 1), datetime(2260, 1, 1)), st.integers(-720, 840))
def test_iso_8601_agrees_with_the_standard_library(moment, minutes):
    moment = moment.replace(tzinfo=timezone(timedelta(minutes=minutes)))
    since = moment - datetime(1970, 1, 1, tzinfo=UTC)
    assert parse_time(moment.isoformat()) == since // timedelta(microseconds=1) * 1000


NEARLY_ISO = st.from_regex(
    r"[12][0-9]{3}-[01][0-9]-[0-3][0-9]([T ][0-2][0-9](:[0-6][0-9]){0,2}(\.[0-9]{1,10})?)?"
    r"(Z|[+-][0-2][0-9](:?[0-6]0)?)?",
    fullmatch=True,
)


@given(
    st.lists(st.integers(-(2**63) + 1, 2**63 - 1), min_size=1)
    | st.lists(st.floats(), min_size=1)
    | st.lists(NEARLY_ISO | st.text("0123456789-/.: TZjan+e"), min_size=1, max_size=2)
)
def test_a_value_reads_the_same_alone_and_in_a_column(values):
    def alone(value):
        try:
            return parse_time(value)
        except TimeError:
            return NO_TIME

    assert parse_times(pa.array(values)).tolist() == [alone(value) for value in values]


@pytest.mark.parametrize(
    "text",
    [
        "Wed Jan 31 14:45:00 CET 2024",
        "2024-01-31T13:45Z[UTC]",
        "2024-01-31T14:45:00+01:00[Europe/Paris]",
        "Wed Jan 31 2024 14:45:00 GMT+0100 (Central European Standard Time)",
        "2024-01-31 05:45:00 PST",
        "2024-01-31-13.45.00.000000",
        "31.01.2024 13h45",
        "Jan 31, 2024 @ 13:45:00.000",
        "2024年1月31日 13:45",
        "20240131134500",
    ],
)
def test_further_spellings(text):
    assert parse_time(text) == 1_706_708_700 * 10**9


def test_a_zone_of_several_meanings_is_refused():
    with pytest.raises(TimeError):
        parse_time("2024-01-31 13:45:00 IST")


def test_the_year_9999_is_no_time_in_a_column_either():
    column = pa.array(["2024-01-31T00:00:00Z", "9999-12-31T00:00:00Z"])
    assert parse_times(column)[1] == NO_TIME


@given(st.lists(st.floats()), st.sampled_from([None, "s", "ms", "ns"]))
def test_a_column_of_floats_reads_as_each_does(numbers, unit):
    column = pa.array(numbers, pa.float64())
    assert parse_times(column, unit).tolist() == parse_each(numbers, unit, None).tolist()


@pytest.mark.parametrize("text", ["Jan 31 13:45:00", "Jan  1 07:05:10", "01-31 13:45:00"])
def test_an_hour_is_not_taken_for_the_year(text):
    with pytest.raises(TimeError, match="has no year"):
        parse_time(text)
