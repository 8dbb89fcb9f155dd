import json
import pickletools
import sqlite3
from contextlib import closing
from datetime import timedelta

import bytewax.operators as op
import numpy as np
import pytest
from bytewax.dataflow import Dataflow
from bytewax.recovery import RecoveryConfig, init_db_dir
from bytewax.testing import TestingSink as ListSink
from bytewax.testing import TestingSource as ListSource
from bytewax.testing import run_main

from bytewax_mousse import KafkaMessage, detect
from bytewax_mousse.operators import logic, records
from mousse_core import Detector
from tests.pipeline.records.logs import START, interleaved, keyed, readings, run


def detected(items, batch_size=50, recovery=None, **settings):
    flow, found = Dataflow("test"), {"residuals": [], "changes": [], "rejects": []}
    streams = detect("mousse", op.input("in", flow, ListSource(items, batch_size)), **settings)
    for name, sink in found.items():
        op.output(name, getattr(streams, name), ListSink(sink))
    run_main(flow, epoch_interval=timedelta(0) if recovery else None, recovery_config=recovery)
    return [[value for _, value in sink] for sink in found.values()]


@pytest.mark.parametrize("batch_size", [1, 64])
def test_vectors_give_what_a_detector_does(batch_size):
    rows = np.random.default_rng(0).normal(size=(300, 12))
    rows[200:, 7] += 30
    rows[::3, 2] = np.nan
    residuals, changes, _ = detected(keyed("a", rows), batch_size, arl=5000)
    expected = Detector(arl=5000).update_many(rows)
    assert [row.residual for row in residuals] == expected.residual.tolist()
    assert [change.seq for change in changes] == [change.seq for change in expected.changes]
    assert (changes[-1].features[0].index, changes[-1].features[0].name) == (7, "7")


def test_dicts_give_what_the_service_does():
    log = interleaved(keyed("a", readings(300, shift_at=200)), keyed("b", readings(300, seed=1)))
    log = [(key, {"time": row.pop("time"), "in": row, "note": "hi"}) for key, row in log]
    residuals, (change,), _ = detected(log, arl=1_000_000)
    expected = run(log)
    found = [
        (r.entity, r.seq, r.time, r.status, r.residual, r.score, r.observed) for r in residuals
    ]
    assert sorted(found) == sorted(expected.verdicts())
    assert change.onset_time == expected.changes[0]["onset_time"]
    assert change.features[0].name == expected.changes[0]["features"][0]["name"]


def test_bad_items_are_a_stream_and_none_forgets_the_key():
    bad = ["text", [[1, 2]], [], {"note": "hi"}, {"x": 1, "ts": "soon"}]
    good = {"x": np.float32(1)}
    residuals, _, rejects = detected(keyed("a", [good, *bad, good, None, [1, None]]))
    assert [row.seq for row in residuals] == [0, 1, 0]
    assert [reject.value for reject in rejects] == bad
    assert [reject.reason.partition(":")[0] for reject in rejects] == [
        *["not a vector"] * 3,
        "no numeric field",
        "bad time",
    ]


def test_a_mistyped_setting_fails_as_the_flow_is_built():
    with pytest.raises(TypeError, match="arll"):
        detected([], arll=5)


def test_recovery_carries_on_identically_from_plain_bytes(tmp_path):
    log = keyed("a", readings(300, shift_at=200))
    init_db_dir(tmp_path, 1)
    items, recovery = [*log[:150], ListSource.EOF(), *log[150:]], RecoveryConfig(tmp_path)
    first, second = (detected(items, recovery=recovery) for _ in range(2))
    assert [a + b for a, b in zip(first, second, strict=True)] == detected(log)
    with closing(sqlite3.connect(tmp_path / "part-0.sqlite3")) as database:
        saved = database.execute(
            "SELECT ser_change FROM snaps WHERE ser_change NOT NULL"
        ).fetchall()
    assert any(b"MOUSSE" in it for (it,) in saved)
    assert not any("GLOBAL" in code.name for (it,) in saved for code, *_ in pickletools.genops(it))


def cause_of(raised):
    error = raised.value
    while error.__cause__:
        error = error.__cause__
    return str(error)


def telegraf():
    """Two measurements have a field of one name, and "web-2" falls silent."""
    rng = np.random.default_rng(0)
    for row in range(260):
        for host in ("web-1", "web-2")[: 1 + (row < 230)]:
            used = {"mem": rng.normal(20 + 25 * (row >= 200), 0.5), "disk": rng.normal(80, 0.5)}
            for name, value in used.items():
                fields = {"used": value, "reads": 1000 * row + int(rng.integers(50))}
                stamp = START + 10 * row
                yield {"name": name, "tags": {"host": host}, "timestamp": stamp, "fields": fields}


@pytest.mark.parametrize("batch_size", [1, 1000])
def test_with_the_input_table_it_gives_the_services_changes(batch_size):
    table = {"entity": "host", "counters": ["reads"], "bucket": "10s", "silence": "1m"}
    log = keyed("any", telegraf())
    residuals, changes, rejects = detected(log, batch_size, arl=1_000_000, input=table)
    expected = run(log, **table | {"entity": ("host",)})
    assert [(it.entity, it.seq, it.residual) for it in residuals] == [
        (it["entity"], it["seq"], it["residual"]) for it in expected.residuals
    ]
    found = [(it.entity, it.seq, it.kind, [f.name for f in it.features]) for it in changes]
    assert found == [
        (it["entity"], it["seq"], it["kind"], [f["name"] for f in it["features"]])
        for it in expected.changes
    ]
    assert [names[:1] for *_, names in found] == [["mem.used"], ["mem.used"], []]
    assert not rejects


def test_a_value_may_be_a_message_in_any_format():
    values = [b'{"x": 1}', '{"x": 2}', "cpu x=1 1700000000000000000", [{"x": 3}, {"x": 4}]]
    values += [{("a", "tuple"): np.float32(1), "v": np.ones(2)}]
    residuals, _, rejects = detected(list(zip(["", "b", "c", "d", "e"], values, strict=True)))
    assert sorted((it.entity, it.seq) for it in residuals) == [
        *[("", 0), ("b", 0), ("c", 0), ("d", 0), ("d", 1), ("e", 0)]
    ]
    assert not rejects


def test_vectors_of_many_lengths_keep_their_order_in_any_batch():
    rng = np.random.default_rng(0)
    rows = {key: rng.normal(size=(200, width)) for key, width in (("a", 3), ("b", 9), ("c", 2))}
    rows["b"][:60, 5:] = rows["b"][60, 6] = rows["b"][0, 1] = np.nan
    vectors = {key: list(own) for key, own in rows.items()}
    vectors["b"][:60] = rows["b"][:60, :5]
    log = [(key, own[row]) for row in range(200) for key, own in vectors.items()]
    residuals, _, _ = detected(log, 77, partitions=1)
    for key, own in vectors.items():
        detector = Detector()
        expected = [detector.update(row).residual for row in own]
        assert [it.residual for it in residuals if it.entity == key] == expected


def test_the_number_of_keys_is_bounded():
    log = [(f"key-{key}", {"x": 1}) for key in [*range(50), 0]]
    residuals, _, _ = detected(log, input={"max_entities": 10})
    assert residuals[-1].seq == 0


def test_the_services_warnings_are_logged(caplog):
    detected(keyed("a", [{"sent": 1000 * row + row % 7} for row in range(60)]))
    assert ["input.counters" in line for line in caplog.messages] == [True]


def test_items_that_await_their_batch_are_saved(tmp_path, monkeypatch):
    monkeypatch.setattr(logic, "_GATHER", timedelta(hours=1))
    log = keyed("a", [*readings(5), [[1]], *readings(5)])
    init_db_dir(tmp_path, 1)
    items, recovery = [*log[:7], ListSource.ABORT(), *log[7:]], RecoveryConfig(tmp_path)
    first, second = (detected(items, 1, recovery) for _ in range(2))
    assert first == [[], [], []]
    assert [it.seq for it in second[0]] == [*range(10)]
    assert [it.entity for it in second[2]] == ["a"]


def test_a_resumed_partition_is_saved_again_even_if_idle(tmp_path):
    """That overwrites whatever a crash has left of an unfinished epoch."""

    def last_saved():
        query = "SELECT MAX(snap_epoch) FROM snaps WHERE step_id LIKE '%.partitions'"
        with closing(sqlite3.connect(tmp_path / "part-0.sqlite3")) as database:
            return database.execute(query).fetchone()[0]

    init_db_dir(tmp_path, 1)
    idle = [ListSource.EOF(), *[ListSource.PAUSE(timedelta(milliseconds=30))] * 3]
    items, recovery = (
        [*keyed("a", readings(5)), *idle, ListSource.ABORT()],
        RecoveryConfig(tmp_path),
    )
    detected(items, recovery=recovery)
    before = last_saved()
    detected(items, recovery=recovery)
    assert last_saved() > before


def test_a_fall_in_a_rate_comes_with_its_counts_and_its_cause():
    rng, table = np.random.default_rng(0), {"events": True, "bucket": "5m", "explain_by": "bank"}
    banks = rng.integers(4, size=12_000)
    approved = rng.random(12_000) < np.where((np.arange(12_000) >= 9900) & (banks == 2), 0.1, 0.9)
    log = [
        ("shop", {"time": START + at, "bank": f"b{bank}", "result": "ok" if ok else "no"})
        for at, (bank, ok) in enumerate(zip(banks, approved, strict=True))
    ]
    _, changes, _ = detected(log, 500, input=table | {"rates": {"approval": "result=ok"}})
    change = next(it for it in changes if it.kind == "rate")
    assert (change.cause, change.counts[0]["feature"]) == ("bank=b2", "approval{bank=b2}")
    assert change in {change}


def test_another_number_of_partitions_is_refused(tmp_path):
    init_db_dir(tmp_path, 1)
    detected(keyed("a", readings(5)), recovery=RecoveryConfig(tmp_path))
    with pytest.raises(Exception, match="partitions") as raised:
        detected([], recovery=RecoveryConfig(tmp_path), input={})
    assert "partitions=16" in cause_of(raised)


@pytest.mark.parametrize("batch_size", [1, 3])
def test_kafka_messages_out_of_order_are_not_dropped_in_silence(batch_size):
    messages = [KafkaMessage(b"a", {"x": 1}, "in", 0, offset) for offset in (0, 2, 1)]
    with pytest.raises(Exception, match="mousse") as raised:
        detected(messages, batch_size)
    assert "out of their order" in cause_of(raised)


@pytest.mark.parametrize("odd", [{"f0": 1}, {"f0": [1], "time": "soon"}])
def test_kafka_messages_give_the_same_whether_or_not_a_step_has_decoded_them(odd):
    def given(encode):
        values = enumerate(map(encode, [*readings(40), odd, {"note": "hi", "f0": "?"}]))
        found = detected([KafkaMessage("a", value, "in", 0, at) for at, value in values])
        return found[0], [(it.reason, json.loads(it.value)) for it in found[2]]

    residuals, rejects = given(dict)
    assert (residuals, rejects) == given(lambda record: json.dumps(record).encode())
    assert (len(residuals) + len(rejects), rejects[-1][1]["note"]) == (42, "hi")


def test_no_residual_is_made_unless_a_step_takes_them(monkeypatch):
    monkeypatch.setattr(records, "residuals", lambda _: 1 / 0)
    flow, rejects = Dataflow("test"), []
    streams = detect("mousse", op.input("in", flow, ListSource(keyed("a", [[1], "?"]))))
    op.output("rejects", streams.rejects, ListSink(rejects))
    run_main(flow)
    assert len(rejects) == 1


def test_a_mistake_in_the_input_table_is_named():
    with pytest.raises(ValueError, match="buckett"):
        detected([], input={"buckett": "1s"})
