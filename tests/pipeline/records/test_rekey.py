import pyarrow as pa
import pytest

from bytewax_mousse.partition.read.rekey import Rekeyer
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.schemas import encode
from tests.pipeline.records.logs import SECOND, messages, run

RECORDS = [{"host": host, "time": 5, "x": x} for x, host in enumerate(["a", "b", "a", None])]
LINES = b"m,host=a,port=1 x=1 5\nm,host=b x=2 5\nm,host=a,port=2 x=3i 5\nm x=4 5"


@pytest.mark.parametrize(
    ("format", "value"),
    [("json", RECORDS), ("influx", LINES), ("arrow", encode(pa.RecordBatch.from_pylist(RECORDS)))],
    ids=["json", "influx", "arrow"],
)
def test_a_split_message_gives_what_it_would_have_whole(format, value):
    settings = {"format": format, "entity": ("host",)}
    parts = Rekeyer(InputSettings(**settings)).split(messages([("random", value)], first=7))
    assert [(part.offset, part.key, part.timestamp) for part in parts] == [
        (7, key, 5 * SECOND) for key in (b"a", b"b", b"random")
    ]
    whole = run([("random", value)], **settings)
    split = run([(part.key, part.value) for part in parts], **settings)

    def seen(ran):
        return sorted(zip(ran.verdicts(), map(repr, ran.observations), strict=True))

    assert seen(split) == seen(whole)
    assert split.codes() == whole.codes() == ["no entity"]


def test_other_messages_keep_their_bytes():
    log = [(None, b'{"host": "a", "x": 1}'), ("k", b"{broken"), ("a", None)]
    parts = Rekeyer(InputSettings(entity=("host",))).split(messages(log, timestamps=[1, 2, 3]))
    assert parts == [(0, b"a", log[0][1], 1), (1, b"k", b"{broken", 2), (2, b"a", None, 3)]
