"""One small table, saved in the ways that people and spreadsheets save it."""

import bz2
import gzip
import lzma
import re
import unicodedata

import pytest

from mousse_connectors.errors import InputError
from tests.connectors.files.reader import read

CLEAN = """\
entity,time,cpu,bytes
Zürich,2024-01-31 13:00:00,0.5,1200
007,2024-02-01 09:30:00,-1234.25,7
NA,2024-02-02 00:00:00,,1000000
"""
ROWS = [
    {"entity": "Zürich", "time": 1706706000 * 10**9, "cpu": 0.5, "bytes": 1200},
    {"entity": "007", "time": 1706779800 * 10**9, "cpu": -1234.25, "bytes": 7},
    {"entity": "NA", "time": 1706832000 * 10**9, "cpu": None, "bytes": 1000000},
]
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def dated(spelling):
    return re.sub(r"(\d{4})-(\d\d)-(\d\d)", spelling, CLEAN)


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,,\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "quoted after spaces": re.sub(r"[^,\n]+", r' "\g<0>"', CLEAN),
    "empty last column": CLEAN.replace("\n", ",\n"),
    "delimiter after each row": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234").replace("1200", "1.200"),
    "thousands spaces": GERMAN.replace("1234", "1\xa0234").replace("1000000", "1 000 000"),
    "thousands commas": CLEAN.replace("-1234.25", '"-1,234.25"').replace("1200", '"1,200"'),
    "typographic minus": CLEAN.replace("-1234", "\u22121234"),
    "accountant's minus": CLEAN.replace("-1234.25", "(1234.25)"),
    "trailing minus": CLEAN.replace("-1234.25", "1234.25-"),
    "currency": CLEAN.replace("-1234", "-$1234").replace("0.5", "0.5 €"),
    "exponents": CLEAN.replace("0.5", "5E-01"),
    "a word for a gap": CLEAN.replace(",,", ",N/A,"),
    "Excel's hint": "sep=;\n" + GERMAN,
    "title": "Load, by site\n\n" + CLEAN,
    "padded title": "Load,,,\n,,,\n" + CLEAN,
    "export details": "Exported,2024-03-01\nRows,3\n\n" + CLEAN,
    "comments": "# made by a script, version 2\n" + CLEAN + "# end\n",
    "header as a comment": "# " + CLEAN,
    "group names": ",,Load,\n" + CLEAN,
    "units": f"{HEADER}\n,UTC,%,B\n{BODY}",
    "dashes for units": f"{HEADER}\n,,-,-\n{BODY}",
    "totals": CLEAN + "Total,,-1233.75,1001207\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "row numbers": "".join(f"{i - 1 if i else ''},{x}\n" for i, x in enumerate(CLEAN.splitlines())),
    "day first": dated(r"\3/\2/\1"),
    "month first": dated(r"\2/\3/\1"),
    "dates as digits": re.sub(r"(?<=\d)[-: ](?=\d)", "", CLEAN),
    "dotted dates": dated(r"\3.\2.\1"),
}


@pytest.mark.parametrize("data", SAME.values(), ids=SAME)
def test_gives_the_rows_of_the_clean_file(path, data):
    got = read(path, data)
    assert (got.rows, got.offsets, got.bad, got.warnings) == (ROWS, [0, 1, 2], [], [])


@pytest.mark.parametrize("way", ["title", "units", "totals", "row numbers"])
def test_says_what_it_skipped(path, way):
    assert len(read(path, SAME[way]).notes) == 1
    assert read(path, CLEAN).notes == []


def test_a_code_page_is_guessed_aloud_or_given(path):
    western = read(path, CLEAN.encode("cp1252"))
    assert western.rows == ROWS
    assert re.search("line 2 .*Zürich.*--encoding", western.warnings[0])
    cyrillic = read(path, CLEAN.replace("Zürich", "Омск").encode("cp1251"), encoding="cp1251")
    assert (cyrillic.rows[0]["entity"], cyrillic.warnings) == ("Омск", [])


@pytest.mark.parametrize(
    ("data", "message", "fix", "row"),
    [
        ('x,y\n1,2\n"1,234",3\n', "line 3: '1,234'.*--decimal", {"decimal": "."}, {"x": 1234}),
        ("x;y\n1.234;3\n", "line 2: '1.234'.*--decimal", {"decimal": ","}, {"x": 1234}),
        ("x;y\n1,234;3\n", "line 2: '1,234'.*--decimal", {"decimal": ","}, {"x": 1.234}),
        ("x\n1,5\n2,5\n", "line 1 .*--delimiter", {"delimiter": ";"}, {"x": 2.5}),
        ("ts,x\n02/01/1970,1\n", "'02/01/1970'.*--day-first", {"day_first": True}, {"ts": 864e11}),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(path, data, message, fix, row):
    with pytest.raises(InputError, match=message):
        read(path, data)
    assert read(path, **fix).rows[-1].items() >= row.items()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        ("\n \n", "holds no table"),
        (HEADER, "holds no rows"),
        (CLEAN.replace("007", '"007'), "line 3 opens a quote"),
        (CLEAN.replace("007", '"007').replace("NA", '"NA'), "line 3 opens a quote"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        (CLEAN.encode("utf-16")[:-1], "line 4 is not utf-16"),
        (b"PK\x03\x04....", "Excel workbook"),
        (bytes(200), "neither text nor"),
    ],
)
def test_refusals_name_the_file_and_the_cause(path, data, message):
    with pytest.raises(InputError, match=f"{re.escape(str(path))}: .*{message}"):
        read(path, data)


def test_a_ragged_line_is_rejected_and_keeps_its_offset(path):
    data = "a,b,c\n1,2,3\n\n4,5\n6,7,8,9\n1,2,3\n1,2,3\n1,2,3\n"
    got = read(path, data)
    assert got.offsets == [0, 3, 4, 5]
    assert [(bad.offset, bad.text) for bad in got.bad] == [(1, b"4,5"), (2, b"6,7,8,9")]
    assert "line 4 has 2" in got.bad[0].reason
    assert read(path, pad_short_rows=True).rows[1] == {"a": 4, "b": 5, "c": None}


def test_text_among_numbers_is_counted_aloud(path):
    got = read(path, "x;y\n1,5;1\n#DIV/0!;2\n2,5;3\n")
    assert got.column("x") == ["1.5", "#DIV/0!", "2.5"]
    assert re.search("'x': 1 of .*'#DIV/0!' on line 3", got.warnings[0])


def test_large_integers_are_exact(path):
    got = read(path, f"a,b\n{2**63 - 1},{2**64 - 1}\n,1\n{2**53 + 1},\n")
    assert got.column("a") == [2**63 - 1, None, 2**53 + 1]
    assert got.column("b") == [2**64 - 1, 1, None]


def test_addresses_and_codes_stay_text(path):
    got = read(path, "ip;zip;x\n10.100.200.250;01234;1,5\n192.168.100.200;90210;2,5\n")
    assert got.rows[0] == {"ip": "10.100.200.250", "zip": "01234", "x": 1.5}


@pytest.mark.parametrize(
    ("data", "names"),
    [
        ("1.5,2\n3,4\n", ["column_1", "column_2"]),
        ("1.5e+00 2.0e+00\n3.0e+00 4.0e+00\n", ["column_1", "column_2"]),
        ("0,1,2\n.5,.6,.7\n.1,.2,.3\n", ["0", "1", "2"]),
        ("time,400,410\n1,.6,.7\n2,.2,.3\n", ["time", "400", "410"]),
        ("Rows,2\n\nhost,x\na,1\nb,2\n", ["host", "x"]),
        ("x,x\n1,2\n3,4\n", ["x", "x_2"]),
        ("cpu load\n1\n2\n", ["cpu load"]),
    ],
)
def test_column_names(path, data, names):
    got = read(path, data)
    assert (list(got.rows[0]), len(got.rows)) == (names, 2)


def test_the_header_can_be_given(path):
    assert read(path, "a,b\n400,410\n1,2\n", header=2).rows == [{"400": 1, "410": 2}]
    assert len(read(path, "0,1,2\n3,4,5\n", header=0).rows) == 2


def test_an_unnamed_column_of_dates_becomes_instants(path):
    assert read(path, ",x\n1970-01-02,1\n").rows == [{"column_1": 86_400 * 10**9, "x": 1}]


def test_a_time_of_day_is_joined_with_its_date(path):
    got = read(path, "Date;Time;x\n31/01/2024;13:00;1\n01/02/2024;9:30:00;2\n")
    assert got.column("Time") == [row["time"] for row in ROWS[:2]]
    assert "the date in column 'Date'" in got.notes[0]
    assert read(path, "time,x\n00:01,1\n").column("time") == [60 * 10**9]
    assert read(path, "time,x\n19700102,1\n").column("time") == [86_400 * 10**9]


def test_serial_dates_are_suspected_and_can_be_read(path):
    assert "--serial-dates" in read(path, "time,x\n45322.541667,1\n").warnings[0]
    assert read(path, serial_dates=True).column("time") == [ROWS[0]["time"]]
