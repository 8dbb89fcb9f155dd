"""The clock that each observation is given: zones, holidays, maintenance and row numbers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bytewax_mousse.advice.advised import AdvisedProcessor
from bytewax_mousse.errors import UsageError
from bytewax_mousse.partition.assemble.stage import AssemblyStage
from bytewax_mousse.partition.detect.calendar import CalendarClock
from bytewax_mousse.partition.events import ObservationRows
from bytewax_mousse.partition.read.stage import ReadStage
from bytewax_mousse.settings import load_settings
from bytewax_mousse.settings.calendar import CalendarSettings
from bytewax_mousse.settings.input import InputSettings
from mousse_core import Config
from mousse_core.state import pack, unpack
from tests.command import mousse
from tests.connectors.files.test_ical import calendar
from tests.pipeline.records.logs import START, messages


def read(times, muted=(), input_zone=None, **chosen):
    times = np.array(times, "datetime64[ns]").view(np.int64)
    clock = CalendarClock(CalendarSettings(**chosen), input_zone)
    local = clock.read(times, np.isin(np.arange(len(times)), muted))
    return None if local is None else local.astype("datetime64[h]").astype(str).tolist()


def test_the_zone_is_the_calendars_else_the_inputs_else_utc():
    assert read(["2026-07-01T12"]) == ["2026-07-01T12"]
    assert read(["2026-07-01T12"], input_zone="Asia/Tokyo") == ["2026-07-01T21"]
    assert read(["2026-07-01T12"], input_zone="Asia/Tokyo", time_zone="CET") == ["2026-07-01T14"]


def test_row_numbers_maintenance_and_the_switch_give_no_time():
    times = ["2026-07-01T12", "1970-01-02", "NaT", "2026-07-01T13"]
    assert read(times, muted=[3]) == ["2026-07-01T12", "NaT", "NaT", "NaT"]
    assert read(times[1:3]) is None
    assert read(times, enabled=False) is None


def test_a_recurring_day_is_local_in_every_year(tmp_path):
    (path := tmp_path / "a.ics").write_text(calendar("DTSTART:20000101 RRULE:FREQ=MONTHLY"))
    hours = np.arange("2024-01", "2030-01", dtype="datetime64[h]")
    local = read(hours, time_zone="Pacific/Kiritimati", holiday_files=(str(path),))
    days = (hours + 14).astype("datetime64[D]")
    assert [each == "NaT" for each in local] == (days == days.astype("datetime64[M]")).tolist()


def test_holidays_as_toml_writes_them(tmp_path):
    (path := tmp_path / "mousse.toml").write_text(
        "[calendar]\nholidays = [2026-01-01, [2026-01-02T10:00:00Z, 2026-01-02T11:00:00Z], "
        '"2026-01-03/2026-01-04"]'
    )
    times = ["2026-01-01T23", "2026-01-02T10", "2026-01-02T11", "2026-01-04T23"]
    holidays = load_settings(path).calendar.holidays
    assert read(times, holidays=holidays) == ["NaT", "NaT", "2026-01-02T11", "NaT"]
    with pytest.raises(UsageError, match="'Xmas' is not a date"):
        load_settings(flags={"calendar.holidays": ["Xmas"]})


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--calendar-zone", "Paris"], "no time zone called 'Paris'"),
        (["--holiday-file", "absent.ics"], "cannot read the calendar absent.ics"),
        (["--models", "absent.models"], "no file absent.models"),
        (["--models", __file__], "is not from `mousse detect --save-models`"),
    ],
)
@pytest.mark.parametrize("command", [["detect", __file__], ["run"]])
def test_commands_stop_at_once(command, flags, complaint):
    assert complaint in " ".join(mousse(*command, *flags, status=2).err.split())


def zones_of(log, cuts=(), **chosen):
    """Each observation's entity and zone, with a restart at each cut."""
    mapping, found = InputSettings(zone_field="tz", **chosen), []
    stage, start = AssemblyStage(mapping), 0
    for end in [*sorted(cuts), len(log)]:
        for event in stage.take(ReadStage(mapping).read(messages(log[start:end], start))):
            if isinstance(event, ObservationRows):
                pairs = event.row_meta.entities.to_pylist(), event.zones.to_pylist()
                found += zip(*pairs, strict=True)
        saved = unpack("test", 1, pack("test", 1, *stage.save()))
        stage, start = AssemblyStage(mapping), end
        stage.restore(saved.meta, saved.arrays)
    return found


def log_of(records):
    return [
        (key, None if zone == "forget" else {"time": START + 10 * row, "x": row, "tz": zone})
        for row, (key, zone) in enumerate(records)
    ]


def test_an_entity_keeps_the_last_zone_that_it_named():
    given = [None, "asia/tokyo", None, "Nowhere", "UTC", "forget", None]
    expected = ["", "Asia/Tokyo", "Asia/Tokyo", "Asia/Tokyo", "UTC", ""]
    assert [zone for _, zone in zones_of(log_of(("a", zone) for zone in given))] == expected


def test_a_telegraf_tag_names_the_zone():
    lines = [b"cpu,host=a,tz=Asia/Tokyo x=1 %d000000000" % (START + 10 * n) for n in range(9)]
    assert set(zones_of([(None, line) for line in lines], bucket="10s")) == {("a", "Asia/Tokyo")}


@settings(max_examples=40, deadline=None)
@given(
    st.lists(
        st.tuples(st.sampled_from("abc"), st.sampled_from([None, "UTC", "CET", "forget"])),
        min_size=20,
        max_size=40,
    ),
    st.lists(st.integers(0, 20), max_size=6),
    st.sampled_from([None, "20s"]),
)
def test_batches_and_restarts_change_no_zone(records, cuts, bucket):
    log = log_of(records)
    assert zones_of(log, cuts, bucket=bucket) == zones_of(log, bucket=bucket)


def test_an_unknown_zone_is_warned_of_once():
    processor = AdvisedProcessor("in", 0, InputSettings(zone_field="tz"), Config())
    assert len(processor.process(messages(log_of([("a", "Mars")] * 3))).residuals) == 3
    assert ["'Mars' in input.zone_field" in each for each in processor.notices()] == [True]
    assert processor.reasons() == {"tz": "the time zone"}


def test_observances_are_named_in_a_warning(tmp_path):
    path = tmp_path / "feed.ics"
    event = r"DTSTART:20260214 DESCRIPTION:Observance\nTo_hide_observances"
    path.write_bytes(calendar(event).encode())
    (tmp_path / "a.csv").write_text("x\n1\n2\n")
    ran = mousse("detect", tmp_path / "a.csv", "--holiday-file", path)
    assert "lists observances, such as 'Fête'" in " ".join(ran.err.split())
