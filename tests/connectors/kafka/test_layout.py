import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from mousse_connectors.kafka.output_topics import OutputTopics
from mousse_connectors.schemas import CHANGES, REJECTS, RESIDUALS, Outputs


def outputs(**rows):
    schemas = {"residuals": RESIDUALS, "changes": CHANGES, "rejects": REJECTS}
    batches = [pa.RecordBatch.from_pylist(rows.get(kind, []), schemas[kind]) for kind in schemas]
    return Outputs("in", 3, 0, *batches)


def read(message):
    return pa.ipc.open_stream(message.value).read_all().to_pylist()


@given(st.lists(st.integers(0, 2000), max_size=60), st.integers(4096, 20_000))
def test_rows_are_split_by_size_and_keep_their_order(lengths, limit):
    rows = [{"offset": offset, "entity": "e" * length} for offset, length in enumerate(lengths)]
    messages = list(OutputTopics("m").messages(outputs(residuals=rows), limit))
    assert all(len(each.value) <= limit for each in messages)
    assert all((each.topic, each.key) == ("m.residuals", b"in:3") for each in messages)
    assert [row["offset"] for each in messages for row in read(each)] == list(range(len(rows)))


@given(st.integers(0, 1024), st.integers(0, 16_384), st.integers(2000, 20_000))
def test_a_reject_quotes_no_more_than_fits(key, value, limit):
    row = {"offset": 7, "key": b"k" * key, "value": b"v" * value, "reason": "why"}
    (message,) = OutputTopics("m").messages(outputs(rejects=[row]), limit)
    (found,) = read(message)
    assert len(message.value) <= limit
    assert (found["offset"], found["reason"]) == (7, "why")
    assert found["value"] == row["value"] or len(message.value) > limit - 32


def test_changes_go_one_to_a_message_keyed_by_entity():
    messages = list(OutputTopics("m").messages(outputs(changes=[{"entity": "é"}, {"entity": "b"}])))
    found = [(each.key.decode(), [row["entity"] for row in read(each)]) for each in messages]
    assert found == [("é", ["é"]), ("b", ["b"])]
