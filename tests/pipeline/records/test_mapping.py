from datetime import datetime
from decimal import Decimal

import pyarrow as pa
import pytest

from bytewax_mousse.advice.advised import AdvisedProcessor
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.schemas import encode
from mousse_core import Config
from tests.pipeline.records.logs import SECOND, START, keyed, messages, readings, rows, run


def entities(ran):
    return [row["entity"] for row in ran.residuals]


def test_nested_fields_and_arrays_go_by_dotted_path():
    record = {"cpu": {"user": 1, "cores": [2, 3]}, "disks": [{"free": 4}], "os": "linux"}
    expected = {"cpu.user": 1, "cpu.cores.0": 2, "cpu.cores.1": 3, "disks.0.free": 4}
    assert run([("a", record)]).observations == [expected]
    assert run([("a", encode(pa.RecordBatch.from_pylist([record])))]).observations == [expected]


def test_arrow_columns_of_every_kind():
    table = {
        "Entity": pa.array([7, 8]).dictionary_encode(),
        "when": [datetime(2023, 11, 14, 22, 20)] * 2,
        "ragged": [[1.0], [2.0, 3.0]],
        "map": pa.array([[("k", 4)], []], pa.map_(pa.string(), pa.int8())),
        "price": [Decimal("1.5"), None],
        "text": pa.array([" 6 ", "TRUE"], pa.string_view()),
        "blob": [b"\xff", b"1"],
    }
    ran = run(rows(table))
    assert ran.observations == [
        {"ragged.0": 1, "map.k": 4, "price": 1.5, "text": 6},
        {"ragged.0": 2, "ragged.1": 3, "text": 1},
    ]
    assert (entities(ran), ran.residuals[0]["time"]) == (["7", "8"], START * SECOND)


@pytest.mark.parametrize("kind", [pa.list_(pa.float32()), pa.list_(pa.int16(), 3)])
def test_arrow_vectors_give_what_json_arrays_do(kind):
    vectors = [[9, 9, 9], [7, 2, None], None, [8, 4, 5]]
    table = pa.record_batch({"v": pa.array(vectors, kind), "x": [0, 1, 2, 3]})[1:]
    expected = run([(None, record) for record in table.to_pylist()], entity=("v.0",))
    assert expected.observations == [{"v.1": 2, "x": 1}, {"v.1": 4, "v.2": 5, "x": 3}]
    for log in (rows(table), [(None, encode(table[row : row + 1])) for row in range(3)]):
        found = run(log, entity=("v.0",))
        assert (entities(found), found.observations) == (["7", "8"], expected.observations)
        assert found.codes() == ["no entity"]


def test_a_bad_row_of_a_table_is_quoted_in_its_reject():
    ran = run(rows({"entity": ["a", None], "x": [1, 2]}))
    assert (ran.rejects[0]["offset"], ran.rejects[0]["value"]) == (1, b'{"entity":null,"x":2}')


def test_an_array_of_records_at_the_top_or_in_a_field():
    assert run([("a", [{"x": 1}, {"x": 2}])]).observations == [{"x": 1}, {"x": 2}]
    report = {"time": 5, "ports": [{"port": "p1", "in": 1}, {"port": "p2", "in": 2}]}
    ran = run([("a", report), ("a", {"x": 1})], records="ports", tags=("port",))
    assert ran.observations == [{"in{port=p1}": 1, "in{port=p2}": 2}]
    assert ran.codes() == ["no records"]


def test_records_of_one_message_with_one_fault_share_a_reject():
    (reject,) = run([(None, [{"x": 1}] * 3)]).rejects
    assert reject["reason"].endswith("(3 records)")


def test_the_entity_is_the_key_then_the_field_then_the_default():
    log = [("key", {"entity": "field", "x": 1}), (None, {"entity": 7, "x": 1}), (None, {"x": 1})]
    ran = run([*log, (b"\0\0\0\x07", {"x": 1}), (b"\xff", {"x": 1})], default_entity="file")
    assert entities(ran) == ["key", "7", "file", "0x00000007", "0xff"]
    assert ran.observations == [{"x": 1}] * 5


def test_the_entity_from_fields():
    log = [("k", {"Site": "ams", "device": {"id": 7.0}, "x": 1}), ("k", {"Site": "ams", "x": 1})]
    ran = run(log, entity=("site", "device.id"))
    assert (entities(ran), ran.observations, ran.codes()) == (["ams/7"], [{"x": 1}], ["no entity"])


def test_a_blank_part_of_an_entity_can_be_kept_as_a_value():
    parts = [
        {"site": "ams", "bank": "b"},
        {"site": "ams", "bank": ""},
        {"bank": "b"},
        {"site": None},
    ]
    log = [(None, each | {"x": 1}) for each in parts]
    ran = run(log, entity=("site", "bank"), entity_blank="-")
    assert (entities(ran), ran.codes()) == (["ams/b", "ams/-", "-/b"], ["no entity"])
    assert "input.entity_blank" in run(log, entity=("site", "bank")).rejects[0]["reason"]


def test_the_time_is_a_field_or_else_the_kafka_timestamp():
    log = [("a", {"x": 1, "Timestamp": 5}), ("a", {"x": 1, "at": 7000})]
    batch = messages(log, timestamps=[11, 12])
    assert [row["time"] for row in run(batch).residuals] == [5 * SECOND, 12]
    named = run(batch, time="at", time_unit="ms")
    assert (named.residuals[0]["time"], named.codes()) == (7 * SECOND, ["no time"])


@pytest.mark.parametrize(
    ("choice", "kept"),
    [
        ({"include": ("cpu",)}, ["cpu.idle", "cpu.user"]),
        ({"include": ("*E",), "ignore": ("idle",)}, ["mem.free"]),
        ({"ignore": ("cpu.*", "temp [C]")}, ["mem.free"]),
    ],
)
def test_features_are_chosen_by_pattern(choice, kept):
    record = {"cpu": {"user": 1, "idle": 2}, "mem": {"free": 3}, "temp [C]": 4}
    assert list(run([("a", record)], **choice).observations[0]) == kept


def test_long_form_samples_of_one_instant_become_one_observation():
    table = {
        "time": [0, 0, 0, 10, 10],
        "metric": ["load", "sent", "noise", "sent", None],
        "value": [0.5, 100, 1, 300, 1],
        "quality": [1] * 5,
    }
    ran = run(
        rows(table), default_entity="a", name_field="metric", counters=("sent",), ignore=("noise",)
    )
    assert (ran.observations, ran.codes()) == ([{"load": 0.5}, {"sent": 20}], ["no feature name"])


def test_a_name_that_matches_no_field_gets_a_warning():
    ran = run([("a", {"net": {"bytes": 1}})], counters=("bytes", "net.byets"))
    assert ran.processor.notices() == [
        "'net.byets' in input.counters matches no field; did you mean 'net.bytes'?"
    ]


def test_rows_with_too_few_of_their_features_get_a_warning():
    full, *rest = readings(200, width=400)
    thin = [{name: row[name] for name in ("f0", "f1", "f2", "f3")} for row in rest]
    (notice,) = run(keyed("a", [full] * 40 + thin)).processor.notices()
    assert "4 of their 400 features" in notice


def test_the_layout_says_what_each_field_was_taken_for():
    record = {"host": "a", "ts": 1, "port": "p", "x": 1, "note": "hi", "id": 5}
    layout = run(
        [(None, record)], entity=("host",), tags=("port",), ignore=("id",)
    ).processor.layout()
    assert (layout.entity, layout.time, layout.tags) == (["host"], ["ts"], ["port"])
    assert (layout.features, layout.left_out) == (["x"], ["id", "note"])


@pytest.mark.parametrize(
    ("limits", "reported"),
    [
        ({}, True),
        ({"min_change": {"f*": 100.0}}, False),
        ({"min_change": {"f1": 1.0, "*": 100.0}}, True),
        ({"direction": {"f1": "down"}, "min_change": {"f1": 0.0, "*": 100.0}}, False),
        ({"direction": {"f1": "up"}, "min_change": {"f1": 0.0, "*": 100.0}}, True),
    ],
)
def test_minimum_change_and_direction_go_by_name(limits, reported):
    assert bool(run(keyed("a", readings(300, shift_at=250)), **limits).changes) == reported


def test_residual_vectors_are_by_name_without_gaps():
    records = readings(60, width=3)
    del records[-1]["f1"]
    processor = AdvisedProcessor("in", 0, InputSettings(), Config(), residual_vector=True)
    vectors = processor.process(messages(keyed("a", records))).residuals["residual_vector"]
    assert [list(dict(vector)) for vector in vectors.to_pylist()[-2:]] == [
        ["f0", "f1", "f2"],
        ["f0", "f2"],
    ]


@pytest.mark.parametrize(
    ("keys", "partition", "warned"),
    [
        ([None, None], 1, True),
        (["1", "2"], 1, True),
        (["1", "1"], 1, False),
        (["1", "2"], 0, False),
    ],
)
def test_keys_that_do_not_follow_the_entity_get_a_warning(keys, partition, warned):
    processor = AdvisedProcessor("in", partition, InputSettings(entity=("host",)), Config())
    processor.process(messages([(key, {"host": "a", "x": 1}) for key in keys]))
    assert any("delivery.repartition" in notice for notice in processor.notices()) == warned


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        ({"bucket": "10 parsecs"}, "not a duration"),
        ({"bucket": "0s"}, "longer than 0"),
        ({"events": True}, "needs a bucket"),
        ({"hold": ("x",), "events": True, "bucket": "1m"}, "for samples"),
        ({"time_zone": "Paris"}, "no time_zone"),
        ({"format": "avro"}, "needs a url"),
        ({"silence": "2h", "expire_after": "1h"}, "shorter than"),
    ],
)
def test_settings_that_cannot_work_are_refused(mistake, named):
    with pytest.raises(ValueError, match=named):
        InputSettings(**mistake)
