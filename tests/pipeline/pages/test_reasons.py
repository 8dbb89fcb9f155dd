"""Why there was no alarm, from the real detector: in `mousse explain` and in the report."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.command import mousse
from tests.pipeline.pages.records import START_MS, report_data

ROWS = 2_000
BUMPS = range(200, 1_100, 100)


def write(path, step=60, **entities):
    tables = [
        pa.table(
            {
                "entity": [name] * len(values),
                "time": START_MS // 1000 + step * np.arange(len(values)),
            }
            | dict(zip(["cpu", "disk", "mem", "net"], values.T, strict=True))
        )
        for name, values in entities.items()
    ]
    pq.write_table(pa.concat_tables(tables), path)
    return path


def noise(rows=ROWS, seed=0):
    return np.random.default_rng(seed).normal(50, 1, (rows, 4))


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    bumpy, busy = noise(), noise(seed=1)
    for row in BUMPS:
        bumpy[row : row + 5, 0] += 30
    busy[22:25, 1] += 40
    busy[500:, 0] += 200
    busy[510, 2] += 15
    busy[900:905, 3] -= 30
    folder = tmp_path_factory.mktemp("fleet")
    (folder / "rules.toml").write_text('[input]\ndirection = { net = "up" }\n')
    entities = {"bumpy": bumpy, "busy": busy, "gone": noise(600), "young": noise(20)}
    return write(folder / "fleet.parquet", **entities), "--config", folder / "rules.toml"


@pytest.mark.parametrize(
    ("entity", "at", "words"),
    [
        ("bumpy", BUMPS[0], "Alarm (jump) at 2026-01-01 03:20:00 UTC (row 200): cpu up to"),
        ("bumpy", BUMPS[-1], "No alarm. Routine: this metric had made 8 such moves before"),
        ("bumpy", "2026-01-02T01:00", "No alarm within 10 rows. Under the threshold: the score"),
        ("busy", 22, "No alarm. Warming up"),
        ("busy", 512, "No alarm. Cooldown"),
        ("busy", 700, "An incident was open, since 2026-01-01 08:20:00 UTC (row 500): cpu up"),
        ("busy", 900, "No alarm. A rule"),
        ("gone", "2026-01-01 13:29:00 +01:00", "No data: its nearest row is 2 h 30 min earlier"),
    ],
)
def test_explain_gives_the_reason(fleet, entity, at, words):
    assert words in mousse("explain", *fleet, "--entity", entity, "--at", at).out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--at", 5], "give --entity: there are bumpy, busy, gone, young"),
        (["--at", 5, "--entity", "bumby"], "did you mean bumpy?"),
        (["--at", 5, "--entity", "busy", "--metric", "cpus"], "did you mean cpu?"),
        (["--at", 20, "--entity", "young"], "the last is 2026-01-01 00:19:00 UTC (row 19)"),
        (["--at", "noon", "--entity", "busy"], "--at takes a time or a row number"),
    ],
)
def test_explain_says_what_it_cannot_find(fleet, arguments, words):
    assert words in mousse("explain", *fleet, *arguments, status=2).err


def test_a_nightly_job_is_usual_at_that_hour_in_the_calendars_zone(tmp_path):
    values = noise(96 * 20)
    values[np.arange(len(values)) % 96 // 4 == 2, 0] += 30
    path = write(tmp_path / "nightly.parquet", step=900, host=values)
    said = mousse("explain", path, "--calendar-zone", "Asia/Tokyo", "--at", "2026-01-20 11:00").out
    assert "At 2026-01-20 11:00:00 JST (row 1,832), cpu rose" in said
    assert "No alarm. Usual at that hour" in said


def test_the_report_accounts_for_every_bump_and_holds_the_warnings(fleet, tmp_path):
    ran = mousse("detect", *fleet, "--report", tmp_path / "report.html", "--try-arl", 100)
    data = report_data(tmp_path / "report.html")
    entities = {each["name"]: each for each in data["entities"]}
    alarms = [each["row"] for each in entities["bumpy"]["changes"] if not each["is_return"]]
    moves = {
        each["row"]: each["why"] for each in entities["bumpy"]["moves"] if each["observed"] > 70
    }
    assert sorted([*alarms, *moves]) == list(BUMPS)
    assert moves[BUMPS[-1]].startswith("Routine")

    assert (entities["gone"]["state"], entities["young"]["state"]) == ("silent", "silent")
    printed = [line.removeprefix("warning: ") for line in ran.err.splitlines() if "warning" in line]
    assert data["warnings"] == printed
    assert "never finished warming up: young (20 of" in printed[-2]
    assert "stopped reporting: gone (23 h 18 min before the end)" in printed[-1]
    assert [(each["arl"], each["is_main"]) for each in data["trials"]] == [
        (100, False),
        (1e4, True),
    ]
    assert all(each["pages_a_day"] > 0 for each in data["trials"])
