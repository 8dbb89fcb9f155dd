import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bytewax_mousse.display.read_back import ForeignMessageError, decode
from mousse_connectors import schemas
from mousse_connectors.json_rows import json_rows
from mousse_connectors.kafka import embedded_broker
from mousse_connectors.schemas import encode
from tests.manual import snippets
from tests.pipeline.pages.records import change, changes, outputs, rejects, residuals
from tests.pipeline.pages.topics import publish

MANUAL = (Path(__file__).parents[2] / "docs" / "outputs.md").read_text(encoding="utf-8")
CHANGE = changes(change("a", 50, time=1_767_225_600_123_456_789, onset_time=None))


@pytest.mark.parametrize(
    ("kind", "rows"),
    [("residual", residuals("a", range(5))), ("change", CHANGE), ("reject", rejects("no key"))],
)
def test_arrow_comes_back_as_it_was_sent(kind, rows):
    records = decode(encode(rows))
    assert (records.kind, records.rows) == (kind, rows)


def test_a_change_as_json_comes_back_as_it_was_sent():
    assert decode(json_rows(CHANGE)[0]).rows == CHANGE


def test_a_record_of_an_earlier_release_has_null_for_the_fields_that_it_lacks():
    earlier = CHANGE.drop_columns(["relations", "counts", "cause"])
    for value in (encode(earlier), json_rows(earlier)[0]):
        assert decode(value).rows.select(CHANGE.schema.names) == CHANGE


def test_fields_of_a_later_version_do_no_harm():
    later = CHANGE.append_column("severity", [[3]]).replace_schema_metadata(CHANGE.schema.metadata)
    for value in (encode(later), json_rows(later)[0]):
        assert decode(value).rows["entity"].to_pylist() == ["a"]


@pytest.mark.parametrize(
    "value",
    [
        None,
        b"cpu=3",
        b'{"cpu": 3}',
        encode(pa.record_batch({"cpu": [3]})),
        encode(CHANGE)[:-40],
        encode(changes(change("a", 50) | {"entity": None})),
    ],
    ids=["tombstone", "text", "other JSON", "other Arrow", "cut short", "no entity"],
)
def test_other_messages_are_named_as_such(value):
    with pytest.raises(ForeignMessageError):
        decode(value)


@given(st.sampled_from([encode(CHANGE), json_rows(CHANGE)[0]]), st.integers(0), st.binary())
def test_a_damaged_message_gives_a_change_or_the_one_error(value, place, damage):
    place %= len(value)
    with suppress(ForeignMessageError):
        assert decode(value[:place] + damage + value[place + len(damage) :]).kind == "change"


@pytest.mark.parametrize(
    ("heading", "fields"),
    [
        ("Residual", schemas.RESIDUALS_WITH_VECTOR),
        ("Change", schemas.CHANGES),
        ("Feature", schemas.FEATURE),
        ("Incident", schemas.INCIDENTS),
        ("Reject", schemas.REJECTS),
    ],
)
def test_the_manual_gives_each_schema_in_full(heading, fields):
    spelling = {
        pa.float32(): "float32",
        pa.float64(): "float64",
        pa.list_(schemas.FEATURE): "list<feature>",
        pa.list_(schemas.MOVED_FEATURE): "list<moved feature>",
        pa.list_(schemas.RELATION): "list<relation>",
        pa.list_(schemas.COUNT): "list<count>",
        pa.list_(pa.string()): "list<string>",
        pa.map_(pa.string(), pa.string()): "map<string, string>",
        pa.list_(pa.int64()): "list<int64>",
        pa.list_(pa.float64()): "list<float64>",
        pa.map_(pa.string(), pa.float32()): "map<string, float32>",
    }
    section = MANUAL.split(f"# {heading}\n")[1].split("\n#")[0]
    documented = re.findall(r"^\| `(\w+)` \| `(.+?)` \|", section, re.MULTILINE)
    fields = [each for each in fields if each.name not in ("topic", "partition", "offset")]
    assert documented == [(each.name, spelling.get(each.type, str(each.type))) for each in fields]


@pytest.mark.timeout(120)
def test_the_manuals_python_reads_a_change():
    (snippet,) = snippets("docs/outputs.md", "python")
    with embedded_broker() as brokers:
        publish(brokers, outputs(residuals("a", [50]), change("a", 50)))
        command = [sys.executable, "-c", snippet, brokers]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as reader:
            try:
                assert reader.stdout.readline() == "a 48 ['cpu']\n"
            finally:
                reader.kill()
