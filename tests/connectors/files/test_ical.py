"""iCalendar files, as calendars export them and people edit them."""

from datetime import UTC, date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mousse_connectors.errors import InputError
from mousse_connectors.files.ical import read_events


def calendar(*events, head=""):
    """A space stands for a line's end, and an underscore for a space."""
    bodies = (
        f"BEGIN:VEVENT SUMMARY:Fête {'' if 'UID' in each else f'UID:{number} '}{each} END:VEVENT "
        for number, each in enumerate(events)
    )
    text = f"BEGIN:VCALENDAR\nVERSION:2.0\n{head}{''.join(bodies)}END:VCALENDAR\n"
    return text.replace(" ", "\n").replace("_", " ")


@pytest.fixture(scope="module")
def spans(tmp_path_factory):
    path = tmp_path_factory.mktemp("ical") / "holidays.ics"

    def read(text, year=2026):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        found = read_events(path).between(date(year, 1, 1), date(year + 1, 1, 1))
        return sorted("/".join(map(spelt, span)) for span in found)

    return read


def spelt(moment):
    return f"{moment.astimezone(UTC):%m-%d %H}Z" if moment.tzinfo else f"{moment:%m-%d %H}"


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        ("DTSTART;VALUE=DATE:20261225", ["12-25 00/12-26 00"]),
        ("DTSTART;VALUE=DATE:20261224 DTEND;VALUE=DATE:20261227", ["12-24 00/12-27 00"]),
        ("DTSTART;VALUE=DATE:20261225 DTEND;VALUE=DATE:20261225", ["12-25 00/12-26 00"]),
        ("DTSTART:20260301T090000 DURATION:PT2H", ["03-01 09/03-01 11"]),
        ("DTSTART:20260301T090000Z DTEND:20260301T100000Z", ["03-01 09Z/03-01 10Z"]),
        ("DTSTART;TZID=Tokyo_Standard_Time:20260301T090000 DURATION:PT1H", ["03-01 00Z/03-01 01Z"]),
        (
            "DTSTART;VALUE=DATE:19991125 RRULE:FREQ=YEARLY;BYMONTH=11;BYDAY=4TH",
            ["11-26 00/11-27 00"],
        ),
        (
            "DTSTART;TZID=Europe/Berlin:20260323T090000 DURATION:PT1H RRULE:FREQ=WEEKLY;COUNT=3 "
            "EXDATE;TZID=Europe/Berlin:20260330T090000",
            ["03-23 08Z/03-23 09Z", "04-06 07Z/04-06 08Z"],
        ),
        ("DTSTART;VALUE=DATE:20261225 STATUS:CANCELLED", []),
        ("DTSTART:20260301T090000Z", []),
    ],
)
def test_events(spans, event, expected):
    assert spans(calendar(event)) == expected


def test_one_occurrence_may_be_moved_and_a_rule_never_ends(spans):
    text = calendar(
        "UID:sale DTSTART;VALUE=DATE:20200501 RRULE:FREQ=YEARLY",
        "UID:sale RECURRENCE-ID;VALUE=DATE:20260501 DTSTART;VALUE=DATE:20260504",
    )
    assert (spans(text), spans(text, 2200)) == (["05-04 00/05-05 00"], ["05-01 00/05-02 00"])


def test_a_zone_that_the_file_defines(spans):
    text = calendar("DTSTART;TZID=Plant:20260301T090000 DURATION:PT1H", head=zone("+0300", "Plant"))
    assert spans(text) == ["03-01 06Z/03-01 07Z"]


def zone(offset, name="Office"):
    rule = f"DTSTART:16010101T000000 TZOFFSETFROM:{offset} TZOFFSETTO:{offset}"
    return f"BEGIN:VTIMEZONE TZID:{name} BEGIN:STANDARD {rule} END:STANDARD END:VTIMEZONE "


def days(found):
    return [int(span[3:5]) for span in found]


DAILY = "UID:a DTSTART;VALUE=DATE:20260210 DTEND;VALUE=DATE:20260211 RRULE:FREQ=DAILY;"


@pytest.mark.parametrize(
    ("offset", "until"),
    [
        ("+0100", "20260212T230000Z"),
        ("+0530", "20260212T183000Z"),
        ("+1200", "20260212T120000Z"),
        ("+1300", "20260212T110000Z"),
        ("-0500", "20260213T050000Z"),
        ("-1100", "20260213T110000Z"),
        ("+0100", "20260213T225959Z"),
        ("-0500", "20260214T045959Z"),
        ("+0100", "20260213T235959Z"),
        ("+0100", "20260213T000000Z"),
        (None, "20260212T230000Z"),
        (None, "20260213T120000Z"),
        (None, "20260213T174312Z"),
        (None, "20260213T230000"),
        (None, "20260213"),
    ],
)
def test_an_all_day_series_ends_on_its_last_local_day(spans, offset, until):
    head = zone(offset, f"Office{offset}") if offset else ""
    assert days(spans(calendar(f"{DAILY}UNTIL={until}", head=head))) == [10, 11, 12, 13]


@pytest.mark.parametrize(
    "day",
    [
        ":20260210T230000Z",
        ":20260211T050000Z",
        ":20260211T000000",
        ";TZID=W._Europe_Standard_Time:20260211T000000",
        ";TZID=America/Chicago:20260211T000000",
    ],
)
def test_a_day_of_a_series_is_dropped_moved_or_added(spans, day):
    series = f"{DAILY}UNTIL=20260212T230000Z"
    assert days(spans(calendar(f"{series} EXDATE{day}"))) == [10, 12, 13]
    moved = f"UID:a RECURRENCE-ID{day} DTSTART;VALUE=DATE:20260220"
    assert days(spans(calendar(series, moved))) == [10, 12, 13, 20]
    added = spans(calendar(f"DTSTART;VALUE=DATE:20260201 RDATE{day}"))
    assert added == ["02-01 00/02-02 00", "02-11 00/02-12 00"]


@pytest.mark.parametrize("start", [":20260210T200000", ";TZID=America/Chicago:20260210T200000"])
@pytest.mark.parametrize("until", ["20260212", "20260212T200000"])
def test_a_series_of_times_includes_its_last_day(spans, start, until):
    event = f"DTSTART{start} DURATION:PT1H RRULE:FREQ=DAILY;UNTIL={until}"
    assert len(spans(calendar(event))) == 3


@pytest.mark.parametrize("until", ["99991231", "99991231T235959Z"])
@pytest.mark.parametrize("start", [";VALUE=DATE:20200210", ";TZID=America/Chicago:20200210T090000"])
def test_a_series_until_the_end_of_time(spans, start, until):
    assert days(
        spans(calendar(f"DTSTART{start} DURATION:P1D RRULE:FREQ=YEARLY;UNTIL={until}"))
    ) == [10]


FEED = "20260214x@google.com"


@pytest.mark.parametrize(
    ("uid", "description", "is_holiday"),
    [
        ("a", r"Observance\nTo hide observances\, go to Google Calendar Settings", False),
        (FEED, r"Observance in Bavaria\nTo hide observances\, go to Settings", False),
        (FEED, r"祭日\n祭日を非表示にするには、Google カレンダーの [設定] > [日本の祝日]", False),
        (FEED, "Public holiday", True),
        (FEED, r"Public holiday\nDate is tentative and may change.", True),
        ("b@google.com", r"Closed\nSee Google Drive > Plans", True),
        ("a", "Observance of Christmas Day", True),
    ],
)
def test_the_observances_of_google_are_working_days(spans, uid, description, is_holiday):
    text = calendar(f"UID:{uid} DTSTART;VALUE=DATE:20260214 DESCRIPTION:?")
    text = text.replace("x@", "_x@").replace("?", description)
    assert len(spans(text)) == is_holiday


@pytest.mark.parametrize("fold", [b"\r\n ", b"\n\t"])
@pytest.mark.parametrize("width", [1, 2, 3, 7, 24])
def test_a_line_may_be_folded_at_any_byte(spans, fold, width):
    text = calendar(
        "DTSTART;TZID=Tokyo_Standard_Time:20260301T090000 DURATION:PT1H",
        "DTSTART;TZID=Büro_in_Köln:20260302T090000 DURATION:PT1H DESCRIPTION:END:VCALENDAR",
        "DTSTART:20260214 DESCRIPTION:Observance\\nTo_hide_observances",
        head=zone("+0100", "Büro_in_Köln"),
    )
    folded = (
        fold.join(line[at : at + width] for at in range(0, len(line), width))
        for line in text.encode().splitlines()
    )
    assert spans(b"\r\n".join(folded)) == ["03-01 00Z/03-01 01Z", "03-02 08Z/03-02 09Z"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r", " \n\n"])
def test_however_it_was_saved(spans, encoding, end):
    text = calendar("DTSTART;VALUE=DA\n_TE:20261225") + calendar("DTSTART:20261231")
    assert len(spans(text.replace("\n", end).encode(encoding))) == 2


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("2026-12-25", "does not start with BEGIN:VCALENDAR"),
        (calendar("DTSTART:20261225")[:-20], "cut short"),
        (calendar(), "no event"),
        (calendar("DTEND:20261225"), "Fête has no DTSTART"),
        (calendar("DTSTART:25/12/2026"), "Fête has a bad DTSTART"),
        (calendar("DTSTART;TZID=Atlantis:20260301T090000"), "unknown time zone Atlantis"),
        (calendar("DTSTART:20261225 DTEND:20261220"), "ends before it starts"),
        (calendar("DTSTART:20260301T090000Z RRULE:FREQ=SECONDLY"), "routine"),
        (calendar("DTSTART:20261225 RRULE:FREQ=DAILY;INTERVAL=0"), "INTERVAL"),
        (calendar("DTSTART:20261225 RRULE:FREQ=OFTEN"), "bad RRULE"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(spans, text, complaint):
    with pytest.raises(InputError, match=rf"holidays\.ics: .*{complaint}"):
        spans(text)


@given(st.integers(0, 220), st.integers(0, 8), st.text(";:=,\n 019TZ", max_size=3))
def test_any_slip_gives_spans_or_a_clear_error(spans, at, lost, typed):
    text = calendar(
        "DTSTART;TZID=Europe/Berlin:20260323T090000 DTEND:20260323T120000Z "
        "RRULE:FREQ=WEEKLY;COUNT=3 EXDATE:20260330T070000Z"
    )
    try:
        found = spans(text[:at] + typed + text[at + lost :])
    except InputError as error:
        found = [str(error)]
    assert all("/" in each or "holidays.ics" in each for each in found)
