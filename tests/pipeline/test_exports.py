"""Files as dashboards and consoles save them, through `mousse detect`."""

import json

import pyarrow as pa
import pytest

from bytewax_mousse.backtest.opening import open_input
from bytewax_mousse.partition.read.stage import Reader
from bytewax_mousse.settings import load_settings
from mousse_connectors.errors import InputError
from mousse_connectors.files import columnar
from mousse_connectors.files.findings import Findings
from tests.command import mousse

DAY = 1_706_659_200  # 31 January 2024.


@pytest.fixture
def read(tmp_path):
    def records(*lines, name="export.csv", **settings):
        """Each record's seconds into `DAY` and its numbers; and all that was said."""
        path, said, found = tmp_path / name, [], []
        path.write_text("\n".join(lines) + "\n")
        settings = load_settings(None, {f"input.{key}": x for key, x in settings.items()})
        with open_input(path, settings, Findings(said.append, said.append, said.extend)) as (
            file,
            mapping,
        ):
            for batch in file.batches():
                for records, *_ in Reader(mapping).read(batch).pieces:
                    for time, row in zip(records.times, records.numbers.tolist(), strict=True):
                        found.append(
                            (time // 10**9 - DAY, dict(zip(records.names, row, strict=True)))
                        )
        return found, " ".join(said)

    return records


ROWS = [f"2024/01/31 00:0{minute}:00,{minute}.5,7" for minute in range(8)]


@pytest.mark.parametrize(
    ("headings", "names"),
    [
        (["Id,m1,m2", "Status,Complete,Complete", "Messages,,", "Label,CPU,Net"], ["CPU", "Net"]),
        (["when,a,b", "UTC,ms,kg", "type,float,int"], ["a", "b"]),
        ([",cpu,cpu", "time,min,max"], ["min", "max"]),
    ],
)
def test_several_header_rows(read, headings, names):
    found, _ = read(*headings, *ROWS)
    assert (len(found), found[1]) == (8, (60, dict(zip(names, (1.5, 7), strict=True))))


def test_names_that_repeat_are_joined_with_their_group(read):
    found, _ = read(",cpu,,mem,", "time,min,max,min,max", *(row + ",1,2" for row in ROWS))
    assert list(found[0][1]) == ["cpu.max", "cpu.min", "mem.max", "mem.min"]


def test_one_unreadable_date_does_not_cost_the_others_their_times(read):
    found, _ = read("when,a,b", *ROWS[:4], "soon,1,1", *ROWS[4:])
    assert [time for time, _ in found] == list(range(0, 480, 60))


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["300 ms", "2.5 s", "1.5 min", "40 µs", "0"], [0.3, 2.5, 90, 4e-5, 0]),
        (["512 KiB", "1 MiB", "2kB"], [2**19, 2**20, 2000]),
        (["1.5 Mb/s", "900 kbps"], [1.5e6, 9e5]),
        (["950 req/s", "1.2 K req/s", "1.5K req/s"], [950, 1200, 1500]),
        (["950", "1.25 K"], [950, 1250]),
        (["-3.5 °C", "4 °C"], [-3.5, 4]),
    ],
)
def test_values_with_units_share_a_scale(read, cells, numbers):
    found, _ = read("time,x", *(f"{DAY + at},{cell}" for at, cell in enumerate(cells)))
    assert [row["x"] for _, row in found] == pytest.approx(numbers)


def test_a_unit_of_something_else_is_not_a_number(read):
    _, said = read("time,x,y", "1,3 ms,1", "2,4 ms,1", "3,5 MiB,1")
    assert "'5 MiB' on line 4" in said


@pytest.mark.parametrize("name", ["export.csv", "export.jsonl"])
def test_newest_first_is_read_from_the_end(read, name, monkeypatch):
    monkeypatch.setattr("mousse_connectors.files.source.CHUNK_BYTES", 4096)
    rows = [{"entity": "ab"[at % 2], "time": DAY + at, "x": at} for at in reversed(range(2000))]
    lines = ["entity,time,x", *(",".join(map(str, row.values())) for row in rows)]
    found, said = read(*(lines if "csv" in name else map(json.dumps, rows)), name=name)
    assert (found, "from its end" in said) == ([(at, {"x": at}) for at in range(2000)], True)


@pytest.mark.parametrize("order", [1, -1])
def test_local_times_across_both_changes_of_the_clocks(read, order):
    for day, clocks in (
        ("10-27", "01:30 02:00 02:30 02:00 02:30 03:00 03:30 04:00 04:30"),
        ("03-31", "01:00 01:30 03:00 03:30"),
    ):
        lines = [f"2024-{day} {clock},1" for clock in clocks.split()][::order]
        times = [time for time, _ in read("time,x", *lines, time_zone="Europe/Paris")[0]]
        assert times == list(range(times[0], times[0] + 1800 * len(lines), 1800))


def test_times_of_day_with_an_h(read):
    found, _ = read("date,time,x", "2024-01-31,07h 05,1", "2024-01-31,7h06,1")
    assert [time for time, _ in found] == [25_500, 25_560]


def test_numbers_that_spell_dates_in_json(read):
    found, _ = read('{"time": 20240131, "x": 1}', '{"time": 20240201, "x": 1}', name="a.jsonl")
    assert [time for time, _ in found] == [0, 86_400]


def test_an_arrow_batch_that_would_inflate_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(columnar, "_MOST_INFLATED", 2**20)
    batch, options = (
        pa.record_batch({"x": pa.repeat(0.0, 2**18)}),
        pa.ipc.IpcWriteOptions(compression="lz4"),
    )
    with pa.ipc.new_file(tmp_path / "a.arrow", batch.schema, options=options) as writer:
        writer.write_batch(batch)
    with (tmp_path / "a.arrow").open("rb") as file, pytest.raises(InputError, match="holds 2 MiB"):
        next(columnar.read_arrow(file))


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8"])
def test_labels_are_in_the_datas_encoding_or_in_utf8(tmp_path, encoding):
    rows = "".join(f"база,{at % 3 + 90 * (at >= 70)}\n" for at in range(90))
    (tmp_path / "a.csv").write_text("entity,x\n" + rows, "cp1251")
    (tmp_path / "l.csv").write_text("entity,start\nбаза,70\n", encoding)  # noqa: RUF001
    ran = mousse(
        "detect", tmp_path / "a.csv", "--encoding", "cp1251", "--labels", tmp_path / "l.csv"
    )
    assert "1 of 1" in ran.err
