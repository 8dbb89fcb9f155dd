"""Kinds of record that have tripped comparable systems, and the right result for each."""

import numpy as np
import pyarrow as pa
import pytest

from mousse_connectors.schemas import encode
from tests.pipeline.records.logs import (
    SECOND,
    START,
    YEAR,
    interleaved,
    keyed,
    readings,
    rows,
    run,
)

TIMEOUTS = {"silence": "2m", "expire_after": "5m"}


def test_field_order_numbers_as_strings_and_booleans_change_nothing():
    plain = [row | {"up": index % 2} for index, row in enumerate(readings(300, shift_at=200))]
    spelt = [
        {name: str(value) for name, value in reversed(row.items())} | {"up": bool(row["up"])}
        for row in plain
    ]
    expected, found = run(keyed("a", plain)), run(keyed("a", spelt))
    assert expected.changes
    assert (found.residuals, found.changes) == (expected.residuals, expected.changes)


@pytest.mark.parametrize("gap", [b"null", b'"NaN"', b'""', b"NaN", b"-Infinity", b"1e999"])
def test_every_spelling_of_a_gap_is_missing(gap):
    ran = run([("a", b'{"x": 1, "y": %s}' % gap), ("a", b'{"y": %s}' % gap)])
    assert ran.observations == [{"x": 1}, {}]
    assert ran.residuals[1]["status"] == "sparse"


def test_a_new_field_joins_with_no_alarm_and_no_reset_and_is_then_watched():
    records = readings(1500)
    noise = np.random.default_rng(1).normal(1e6, 1, len(records))
    for row in range(1000, len(records)):
        records[row]["added"] = noise[row] + 100 * (row >= 1400)
    ran = run(keyed("a", records))
    assert {row["status"] for row in ran.residuals[1000:1400]} == {"ok"}
    assert ran.residuals[-1]["seq"] == 1499
    assert ran.changes[0]["features"][0]["name"] == "added"


@pytest.mark.parametrize(
    ("totals", "rates"),
    [
        ([9e9 - 50, 9e9, 0, 100], [None, 5, None, 10]),
        ([4294967290, 5, 25], [None, 1.1, 2]),
        ([5 * 10**14 + 3 * step for step in range(3)], [None, 0.3, 0.3]),
        ([3 * 10**9, 3 * 10**9 + 50, 0, 10], [None, 5, None, 1]),  # A reboot just below 2^32.
        ([3 * 10**9, 4 * 10**9, 5 * 10**9 - 2**32], [None, 1e8, 1e8]),  # A wrap at speed.
        ([2**64 - 4096, 4096], [None, 819.2]),
    ],
)
@pytest.mark.parametrize("bucket", [None, "10s"])
def test_counters_give_exact_rates(totals, rates, bucket):
    log = [("a", {"time": START + 10 * row, "n": total}) for row, total in enumerate(totals)]
    ran = run(log, counters=("n",), bucket=bucket)
    assert [seen.get("n") for seen in ran.observations] == rates


def test_a_reboot_and_a_wrap_raise_no_alarm():
    rises = np.random.default_rng(0).normal(1e7, 1e5, (600, 3)).round()
    totals = np.cumsum(rises, axis=0) + np.array([9e9, 2e9, 5e14])
    totals[300:, 0] -= totals[300, 0]
    totals[:, 1] %= 2**32
    table = {"time": START + 10 * np.arange(600), **dict(zip("abc", totals.T, strict=True))}
    ran = run(rows(table), counters=("*",), default_entity="router")
    assert not ran.changes
    assert [row["observed"] for row in ran.residuals[299:302]] == [3, 2, 3]


def test_an_undeclared_field_that_only_rises_is_named_once_with_its_setting():
    records = [
        row | {"octets": 1000 * index + index % 7, "polled": START + 10 * index, "serial": index}
        for index, row in enumerate(readings(80))
    ]
    processor = run(keyed("a", records), finish=False).processor
    counters, others = processor.notices()
    assert '"octets"' in counters
    assert "input.counters" in counters
    assert '"polled", "serial"' in others
    assert "input.ignore" in others
    assert "f0" not in counters + others
    assert processor.notices() == []
    declared = run(keyed("a", records), counters=("octets",), ignore=("polled", "serial"))
    assert declared.processor.notices() == []


def test_times_out_of_order_are_counted_and_taken_as_they_come():
    log = [("a", {"time": time, "x": time}) for time in (1, 3, 2, 3)]
    ran = run(log)
    assert [row["time"] // SECOND for row in ran.residuals] == [1, 3, 2, 3]
    assert ran.processor.stats().out_of_order == 1
    assert "input.lateness" in ran.processor.notices()[0]
    assert run(log, counters=("x",)).observations == [{}, {"x": 1}, {}, {"x": 1}]
    assert run(log, bucket="1s").observations == [{"x": 1}, {"x": 2}, {"x": 3}]


@pytest.mark.parametrize("where", [0, 1, 100, 101])
@pytest.mark.parametrize("burst", [1, 20])
@pytest.mark.parametrize("bucket", [None, "30s"])
def test_a_row_a_year_ahead_makes_nothing_late_evicted_or_silent(where, burst, bucket):
    log = interleaved(*(keyed(name, readings(100, seed=ord(name))) for name in "abc"))
    stray = [("a", log[where][1] | {"time": START + YEAR})] * burst
    clean = run(log, bucket=bucket, **TIMEOUTS)
    ran = run(log[:where] + stray + log[where:], bucket=bucket, **TIMEOUTS)
    stats = ran.processor.stats()
    assert (stats.late, stats.expired, stats.evicted) == (0, 0, 0)
    assert "silence" not in {change["kind"] for change in ran.changes}
    assert ran.verdicts("b") == clean.verdicts("b")
    times = [verdict[2] for verdict in ran.verdicts("a") if verdict[2] < (START + YEAR) * SECOND]
    assert times == [verdict[2] for verdict in clean.verdicts("a")]


def test_a_counter_dated_a_year_ahead_gives_no_false_rate():
    log = [("a", {"time": START + 10 * row + YEAR * (row == 3), "n": 50 * row}) for row in range(7)]
    assert {seen.get("n") for seen in run(log, counters=("n",)).observations} == {None, 5}


@pytest.mark.parametrize("bucket", [None, "20s"])
@pytest.mark.parametrize("row_numbers", [False, True])
def test_sorting_by_entity_or_by_time_gives_the_same_changes(bucket, row_numbers):
    logs = [keyed(name, readings(500, seed=ord(name), shift_at=400)) for name in "abc"]
    if row_numbers:
        logs = [[(key, row | {"time": i}) for i, (key, row) in enumerate(log)] for log in logs]
        bucket = bucket and "2s"
    by_time = run(interleaved(*logs), bucket=bucket, **TIMEOUTS)
    by_entity = run([item for log in logs for item in log], bucket=bucket, **TIMEOUTS)
    assert sorted(by_entity.verdicts()) == sorted(by_time.verdicts())
    assert {change["entity"] for change in by_entity.changes} == set("abc")
    stats = by_entity.processor.stats()
    assert (stats.late, stats.expired, stats.changes) == (0, 0, len(by_time.changes))


def test_every_way_to_write_a_time_gives_the_same_instant():
    epochs = [START * unit for unit in (1, 10**3, 10**6, 10**9)]
    texts = ["2023-11-14T22:20:00Z", "2023-11-14 22:20:00", "2023-11-14T23:20:00+01:00"]
    times = [*epochs, float(START), str(START), *texts]
    together = run([("a", {"ts": time, "x": 1}) for time in times]).residuals
    alone = [run([("a", {"ts": time, "x": 1})]).residuals[0] for time in times]
    assert [row["time"] for row in together + alone] == [START * SECOND] * 2 * len(times)


@pytest.mark.parametrize(
    ("key", "value", "code"),
    [
        ("a", b"{broken", "not JSON"),
        ("a", b"", "not JSON"),
        ("a", b"level=info all is well", "not JSON"),
        ("a", b'{"x": "\xff"}', "not UTF-8"),
        ("a", b'{"\\ud800": NaN}', "not UTF-8"),
        ("a", b"[1, 2, 3]", "not an object"),
        ("a", b"null", "not an object"),
        (None, b'{"f0": 1}', "no key"),
        (b"", b'{"f0": 1}', "no key"),
        ("a" * 2000, b'{"f0": 1}', "name too long"),
        ("a", b'{"note": "hello"}', "no numeric field"),
        ("a", b"{}", "no numeric field"),
        ("a", b'{"time": "yesterday", "f0": 1}', "bad time"),
    ],
)
def test_a_bad_message_is_rejected_with_its_reason_and_the_stream_goes_on(key, value, code):
    good = keyed("a", readings(40))
    ran = run([*good[:20], (key, value), *good[20:]])
    assert ran.codes() == [code]
    assert (ran.rejects[0]["offset"], ran.rejects[0]["value"]) == (20, value)
    assert ran.verdicts() == run(good).verdicts()
    assert ran.processor.stats().rejects == {code: 1}


def test_a_tombstone_forgets_the_entity():
    first, second = keyed("a", readings(50)), keyed("a", readings(50, seed=1, width=3))
    ran = run([*first, ("b", {"x": 1}), ("a", None), ("never seen", None), *second])
    assert ran.verdicts("a")[50:] == run(second).verdicts()
    assert (ran.processor.stats().forgotten, ran.rejects) == (1, [])


def test_warm_up_progress_is_visible():
    rare = keyed("rare", readings(10, step=500))
    ran = run(interleaved(keyed("busy", readings(500)), rare), bucket="10s")
    busy, rare = ran.processor.entities()
    assert (busy.warming, rare.warming, rare.seen) == (False, True, 10)
    assert rare.warmup_rows > 10
    assert [verdict[1::2][:2] for verdict in ran.verdicts("rare")] == [
        (seq, "warming") for seq in range(10)
    ]
    stats = ran.processor.stats()
    assert (stats.warming, stats.live) == (1, 1)


def test_an_entity_that_falls_silent_gets_one_change_if_asked_for():
    log = interleaved(keyed("a", readings(200)), keyed("b", readings(50, seed=1)))
    assert run(log).changes == []
    (change,) = run(log, silence="2m").changes
    assert (change["entity"], change["kind"], change["seq"]) == ("b", "silence", 49)
    assert change["onset_time"] == (START + 490) * SECOND
    assert 120 <= (change["time"] - change["onset_time"]) / SECOND <= 150


def test_a_hostile_name_passes_through_as_text():
    names = ["<script>alert(1)</script>", "=cmd()", "\x1b[2J\x07", "名前"]
    ran = run([(name, {name: 1}) for name in names])
    assert [row["entity"] for row in ran.residuals] == names
    assert ran.observations == [{name: 1} for name in names]


def test_a_file_an_arrow_topic_and_json_give_the_same_bits():
    records = [{"entity": key, **row} for key, row in keyed("a", readings(300, shift_at=250))]
    table = pa.RecordBatch.from_pylist(records)
    gaps = np.random.default_rng(0).random(len(table)) < 0.3
    gappy = pa.array(table["f0"].to_numpy().astype(np.float32), mask=gaps)
    table = table.set_column(2, "f0", gappy)
    as_json = [(None, {k: v for k, v in row.items() if v is not None}) for row in table.to_pylist()]
    as_arrow = [("any", encode(table.slice(start, 70))) for start in range(0, 300, 70)]
    reversed_columns = table.select(table.schema.names[::-1])
    expected = run(rows(table))
    assert expected.changes
    for log in (as_json, as_arrow, rows(reversed_columns)):
        assert run(log).verdicts() == expected.verdicts()
