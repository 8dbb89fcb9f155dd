"""`mousse detect`, as its users call it."""

import csv
import json
import os
import re
import subprocess
import sys
from collections import defaultdict
from datetime import datetime
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from bytewax_mousse.pages.report import Report
from bytewax_mousse.partition.events import Observations
from mousse_connectors.files import columnar
from mousse_connectors.json_rows import json_rows
from tests.command import mousse

ROWS, START = 400, 1_700_000_000
JUMPS = {"a": 200, "b": 300, "=x\x1b[2J": 250, "quiet": ROWS}
RARELY = ("--arl", 1e7)


@pytest.fixture(scope="module")
def table():
    """Four entities in turn. In three, `cpu` jumps for good."""
    rng = np.random.default_rng(3)
    row = np.repeat(np.arange(ROWS), len(JUMPS))
    values = rng.normal(size=(4, len(row))).round(3)
    values[0] += 64 * (row >= np.tile(list(JUMPS.values()), ROWS))
    features = dict(zip(["cpu", "disk", "mem", "net"], values, strict=True))
    names = {"entity": list(JUMPS) * ROWS, "time": START + 10 * row, "note": ["ok"] * len(row)}
    return pa.table(names | features)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory, table):
    path = tmp_path_factory.mktemp("detect") / "fleet.parquet"
    pq.write_table(table, path)
    pyarrow.csv.write_csv(table, path.with_suffix(".csv"))
    path.with_suffix(".jsonl").write_bytes(b"\n".join(json_rows(table.to_batches()[0])))
    return path


def detect(*arguments, status=0):
    return mousse("detect", *arguments, status=status)


def test_finds_the_planted_changes_and_accounts_for_the_columns(fleet):
    ran = detect(fleet, "--json", *RARELY)
    first = {}
    for change in ran.records:
        first.setdefault(change["entity"], change)
    assert first.keys() == JUMPS.keys() - {"quiet"}
    for entity, change in first.items():
        assert 0 <= change["seq"] - JUMPS[entity] < 30
        assert change["features"][0]["name"] == "cpu"
    assert re.search(r"Entity: +entity\nTime: +time\nFeatures: 4: cpu, disk, mem, net", ran.err)
    assert "Left out: note" in ran.err
    assert "1,600 observations of 4 entities" in ran.err


@pytest.mark.parametrize("suffix", [".csv", ".jsonl"])
def test_every_format_gives_the_same_changes(fleet, suffix):
    assert detect(fleet.with_suffix(suffix), "--json").out == detect(fleet, "--json").out != ""


def test_letter_case_and_order_of_columns_do_not_matter(fleet, table, tmp_path):
    shouting = table.rename_columns(["ENTITY", "Time", "note", "cpu", "DISK", "Mem", "net"])
    pyarrow.csv.write_csv(shouting.select(range(6, -1, -1)), tmp_path / "fleet.csv")
    got = detect(tmp_path / "fleet.csv", "--json").out
    assert got.lower() == detect(fleet, "--json").out.lower()


def test_names_stay_text_in_the_table_and_in_csv(fleet, tmp_path):
    ran = detect(fleet, "--changes", tmp_path / "changes.csv")
    assert "\x1b" not in ran.out + ran.err
    assert re.search(r"^=x\\x1b\[2J +2023-11-14 \S+Z +2\d\d .* cpu ", ran.out, re.MULTILINE)
    with (tmp_path / "changes.csv").open(encoding="utf-8") as file:
        assert "'=x\x1b[2J" in {row["entity"] for row in csv.DictReader(file)}


@pytest.mark.parametrize("flags", [(), ("--counter", "net")])
def test_workers_change_nothing(fleet, tmp_path, monkeypatch, flags):
    monkeypatch.setattr(columnar, "_BATCH_CELLS", 7 * 150)
    results = []
    for workers in (1, 3):
        saved = tmp_path / f"{workers}.parquet"
        ran = detect(fleet, "--json", "--workers", workers, "--residuals", saved, *flags)
        assert "One worker" not in ran.err
        results.append((ran.out, pq.read_table(saved)))
    assert results[0] == results[1]
    assert len(results[0][1]) >= 800


def test_says_when_workers_cannot_help(fleet):
    assert "One worker does all" in detect(fleet.with_suffix(".jsonl"), "--workers", 2).err
    assert "One worker does all" in detect(fleet, "--workers", 2, "--bucket", "1m").err


def test_settings_come_from_a_file(fleet, tmp_path):
    config = tmp_path / "mousse.toml"
    config.write_text('[detector]\narl = 1e7\n[input]\nignore = "cpu"\n')
    ran = detect(fleet, "-c", config, "--json")
    assert (ran.out, "Left out: cpu, note" in ran.err) == ("", True)


def test_rejects_and_cold_entities_are_visible(fleet, tmp_path):
    extra = "a,soon,ok,1,1,1,1\na,1\nlatecomer,1700009000,ok,1,1,1,1\n"
    path, saved = tmp_path / "fleet.csv", tmp_path / "rejects.jsonl"
    path.write_text(fleet.with_suffix(".csv").read_text() + extra)
    err = detect(path, "--rejects", saved).err
    assert re.search("1 rejected, first at record 1,601: bad time.*'soon'", err)
    assert "line 1603 has 2, and not 7" in err
    assert re.search(r"never finished warming up: latecomer \(1 of \d+ rows\)", err)
    assert {json.loads(line)["offset"] for line in saved.read_text().splitlines()} == {1600, 1601}


BY_ROW = "entity,start,end,kind\na,200,210,cpu\nb,100,110,cpu\nb,290,400,unscored\ngone,1,2,cpu"
BY_TIME = "Entity;Start;End;Kind\na;14.11.2023 22:46:40\nb;1700001000\nb;290;400;unscored\ngone;1"


def scores(ran):
    """The rows of the score table: arl, caught, false alarms and the rest."""
    rows = re.findall(r"^ *([\d,]+) +(\d) of 2 +(\d+) (.*)", ran.err, re.MULTILINE)
    return {arl: (int(caught), int(false), rest.split()) for arl, caught, false, rest in rows}


@pytest.mark.parametrize("labels", [BY_ROW, BY_TIME], ids=["rows", "times"])
def test_labels_score_each_arl(fleet, tmp_path, labels):
    (path := tmp_path / "labels.csv").write_text(labels)
    flags = ["--labels", path, "--try-arl", 20, "--report", tmp_path / "r.html"]
    ran = detect(fleet, "--json", *RARELY, *flags)
    tried, chosen = scores(ran).values()
    unlabelled = sum(change["entity"].startswith("=") for change in ran.records)
    assert chosen[:2] == (1, unlabelled)
    assert chosen != tried == scores(detect(fleet, "--labels", path, "--arl", 20))["20"]
    assert "Missed at arl 10,000,000: b #100" in ran.err
    assert "entities that the data lacks: gone" in ran.err
    assert "1 of 2" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--entity", "entty"], "no column 'entty' for the entity; did you mean entity"),
        (["--time", "when"], "no column 'when' for the time; there are entity, time, note"),
        (["--time", "note"], "no observation: 1,600 rejected.*'ok'"),
        (["--include", "note"], "no observation: .*no numeric field"),
        (["--bucket", "often"], "not a duration"),
        (["--arl", "0"], "arl must be"),
        (["--try-arl", "1"], "above 1"),
        (["--labels", "absent.csv"], "absent.csv: cannot be opened"),
        (["--report", "no/such/folder.html"], "cannot write"),
        (["--type", "npy"], "cannot be read as .npy"),
        (["--encoding", "klingon"], "no encoding"),
    ],
)
def test_the_usual_mistakes(fleet, flags, message):
    ran = detect(fleet, *flags, status=2)
    assert re.search(f"^error: .*{message}", ran.err, re.MULTILINE)
    assert ran.out == ""


def test_a_mistyped_pattern_is_named(fleet):
    assert "matches no column; did you mean disk" in detect(fleet, "--ignore", "dsik").err


def test_the_input_is_never_overwritten(fleet):
    assert "named twice" in detect(fleet, "--changes", fleet, status=2).err


def test_reads_a_pipe_and_ends_quietly_when_its_reader_has_gone(fleet):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "bytewax_mousse", "detect", "-", "--json"]
    data = fleet.with_suffix(".csv").read_bytes()
    done = subprocess.run(command, input=data, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert done.returncode == 0
    assert not re.search(b"Traceback|BrokenPipe|error", done.stderr)


@pytest.mark.real_data
def test_the_advice_on_raw_counters_gives_one_router_with_rates(samples_dir, tmp_path, monkeypatch):
    path = samples_dir / "cisco_generic_counters.csv"
    advice = re.search("may read better with: (.*)", detect(path).err)[1].split()
    seen = []
    monkeypatch.setattr(Report, "add", lambda _, outputs, observations: seen.append(observations))
    assert "of 1 entity" in detect(path, *advice, "--report", tmp_path / "r.html").err
    rows = Observations.join(seen)
    rates = dict(zip(rows.names[5], rows.values[rows.starts[5] : rows.starts[6]], strict=True))

    totals = defaultdict(list)
    with path.open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            second = datetime.fromisoformat(row[""]).timestamp()
            totals[row["interface-name"]].append((second, int(row["bytes-sent"])))
    assert len(totals) > 30
    for name, points in totals.items():
        steps = [
            (b - a) / (end - start) for (start, a), (end, b) in pairwise(points) if end > start
        ]
        assert (
            min(steps) * 0.999
            <= rates[f"bytes-sent{{interface-name={name}}}"]
            <= max(steps) * 1.001
        )


@pytest.mark.real_data
def test_real_telemetry_scores_well_with_no_flags(data_dir):
    folder = data_dir / "cisco_fabric"
    err = detect(folder / "series.parquet", "--labels", folder / "labels.csv").err
    assert float(re.search(r"\d+ of 20 .* (\S+)\n", err)[1]) >= 0.85
