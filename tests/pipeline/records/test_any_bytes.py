"""Any bytes give observations or a reject, in every format, and never an exception."""

import json

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mousse_connectors.schemas import encode
from tests.pipeline.records.logs import messages, run

METRIC = {"name": "m", "tags": {"host": "a"}, "fields": {"x": 1.5}, "timestamp": 5}
EVENT = {"name": "s", "tags": {"source": "a"}, "values": {"/x": "7"}, "timestamp": 5}
CHANGE = {"op": "c", "after": {"x": 1}, "source": {"connector": "db", "ts_ms": 5}}
TABLE = {"time": [1, 2], "entity": ["a", "b"], "v": [[1.0], None], "s": [{"x": 1}, None]}
VALID = {
    "json": json.dumps({"time": "2024-01-01T00:00:00Z", "x": [1, {"y": "2"}]}).encode(),
    "telegraf": json.dumps({"metrics": [METRIC]}).encode(),
    "gnmic": json.dumps([EVENT]).encode(),
    "debezium": json.dumps({"schema": {}, "payload": CHANGE}).encode(),
    "influx": b'm,host=a\\ b x=1i,s="t",b=t 5\nm y=2 6',
    "arrow": encode(pa.record_batch(TABLE)),
}


@st.composite
def damaged(draw, valid):
    data = bytearray(valid)
    for _ in range(draw(st.integers(0, 3))):
        place = draw(st.integers(0, len(data) - 1))
        patch = draw(st.binary(min_size=1, max_size=2) | st.text('\\ ,="[]{}9e-').map(str.encode))
        data[place : place + draw(st.sampled_from([len(patch), len(patch), 1]))] = patch or b" "
    return bytes(data)


def assert_accounted_for(values, **mapping):
    log = [(f"key{index}", value) for index, value in enumerate(values)]
    ran = run(messages(log, timestamps=[0] * len(log)), **mapping)
    stats = ran.processor.stats()
    assert stats.observations + len(ran.rejects) + stats.empty >= len(values)
    assert all(": " in reject["reason"] for reject in ran.rejects)


@pytest.mark.parametrize("format", VALID)
@settings(max_examples=60)
@given(data=st.data())
def test_damaged_and_random_bytes(format, data):
    values = data.draw(st.lists(damaged(VALID[format]) | st.binary(), max_size=8))
    assert_accounted_for(values, format=data.draw(st.sampled_from([format, "auto"])))


keys = st.sampled_from(
    [*METRIC, *EVENT, *CHANGE, "metrics", "connector", "time", "entity", "x", "@measurement"]
)
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4)
trees = st.recursive(scalars, lambda it: st.lists(it) | st.dictionaries(keys, it), max_leaves=6)
documents = st.builds(
    dict.__or__, st.sampled_from([{}, METRIC, EVENT, CHANGE]), st.dictionaries(keys, trees)
)


@pytest.mark.parametrize(
    "mapping",
    [
        {},
        {"bucket": "1s", "counters": ("*",), "tags": ("name",), "expire_after": "1m"},
        {"bucket": "1d", "events": True, "categories": ("x",), "silence": "1s"},
    ],
)
@settings(max_examples=50)
@given(st.lists(documents, max_size=6))
def test_any_values_in_any_envelope(mapping, values):
    assert_accounted_for(values, **mapping)
