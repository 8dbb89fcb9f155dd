"""Files as dashboards and consoles save them, through `mousse detect`."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bytewax_mousse.backtest.input_file import open_input
from bytewax_mousse.partition.read.stage import ReadStage
from bytewax_mousse.settings import load_settings
from mousse_connectors.errors import InputError
from mousse_connectors.files import columnar
from mousse_connectors.files.findings import Findings
from mousse_connectors.files.records import read_lines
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
                for records, *_ in ReadStage(mapping).read(batch).pieces:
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
        (["TOA5,site,logger,7,os,program", "when,a,b", "TS,V,C", ",Avg,Smp"], ["a", "b"]),
        (["#group,false,true", "#datatype,double,long", "when,a,b"], ["a", "b"]),
        ([",cpu,cpu", "time,min,max"], ["min", "max"]),
    ],
)
def test_several_header_rows(read, headings, names):
    found, _ = read(*headings, *ROWS)
    assert (len(found), found[1]) == (8, (60, dict(zip(names, (1.5, 7), strict=True))))


def test_names_that_repeat_are_joined_with_their_group(read):
    found, _ = read(",cpu,,mem,", "time,min,max,min,max", *(row + ",1,2" for row in ROWS))
    assert list(found[0][1]) == ["cpu.max", "cpu.min", "mem.max", "mem.min"]


def test_influxdbs_time_comes_before_the_start_of_its_query(read):
    found, _ = read("_start,_time,a,b", *(f"2024-01-01,{row}" for row in ROWS))
    assert found[1][0] == 60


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
        (["45s", "2m30s", "1 hr 2 min", "PT1M0.5S"], [45, 150, 3720, 60.5]),
        (["300 msec", "2 seconds", "5 milliseconds"], [0.3, 2, 0.005]),
        (["$950", "$1.5K", "$20M"], [950, 1500, 2e7]),
        (["512Mi", "2Gi"], [2**29, 2**31]),
        (["900 kb", "2 mb"], [9e5, 2e6]),
        (["12.5 EUR", "7 EUR"], [12.5, 7]),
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
    monkeypatch.setattr(columnar, "_MOST_DECOMPRESSED", 2**20)
    batch, options = (
        pa.record_batch({"x": pa.repeat(0.0, 2**18)}),
        pa.ipc.IpcWriteOptions(compression="lz4"),
    )
    with pa.ipc.new_file(tmp_path / "a.arrow", batch.schema, options=options) as writer:
        writer.write_batch(batch)
    with (tmp_path / "a.arrow").open("rb") as file, pytest.raises(InputError, match="holds 2 MiB"):
        next(columnar.read_arrow(file, 100))


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8"])
def test_labels_are_in_the_datas_encoding_or_in_utf8(tmp_path, encoding):
    rows = "".join(f"база,{at % 3 + 90 * (at >= 70)}\n" for at in range(90))
    (tmp_path / "a.csv").write_text("entity,x\n" + rows, "cp1251")
    (tmp_path / "l.csv").write_text("entity,start\nбаза,70\n", encoding)  # noqa: RUF001
    ran = mousse(
        "detect", tmp_path / "a.csv", "--encoding", "cp1251", "--labels", tmp_path / "l.csv"
    )
    assert "1 of 1" in ran.err


def test_text_that_outnumbers_a_columns_numbers_is_not_lost_unseen(read):
    _, said = read("time,x,y", "1,300m,1", "2,250m,1", "3,2,1")
    assert "2 of its cells are not numbers" in said


@pytest.mark.parametrize("entities", ["a", "abc"])
def test_hourly_rows_across_the_repeated_hour(read, entities):
    rows = [f"{it},2024-10-27 0{hour}:00,1" for hour in (0, 1, 2, 2, 3) for it in entities]
    found, _ = read("entity,time,x", *rows, time_zone="Europe/Paris")
    hours = [(time - found[0][0]) // 3600 for time, _ in found]
    assert hours == [hour for hour in range(5) for _ in entities]


def test_a_measurement_that_starts_like_a_comment():
    assert list(read_lines([b"// note a=1\n//x a=1\n# a=1\n"])) == [[b"//x a=1"]]


@pytest.mark.parametrize("kind", ["csv", "parquet", "npy"])
def test_a_table_that_is_too_wide_is_refused_before_it_is_read(tmp_path, kind):
    path, row = tmp_path / f"wide.{kind}", np.zeros((1, 300_000), np.int8)
    if kind == "parquet":
        pq.write_table(pa.table({"x": list(row)}), path)
    else:
        np.save(path, row) if kind == "npy" else np.savetxt(path, row, "%d", ",")
    findings = Findings(print, print, print)
    with pytest.raises(InputError, match="300,000 values to a row"):
        open_input(path, load_settings(None, {}), findings).__enter__()
