"""OTLP's Protobuf is read from the wire, and must agree with Protobuf's own parser."""

import json

import numpy as np
import pytest
from google.protobuf.json_format import MessageToDict
from hypothesis import given, settings
from hypothesis import strategies as st
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from mousse_connectors.formats.wire import Wire
from tests.connectors.formats.decoding import decoder, read


def request(rng):
    """Every type of metric, with fields that come and go."""
    made = MetricsData()
    for _ in range(rng.integers(1, 3)):
        part = made.resource_metrics.add()
        part.resource.attributes.add(key="host.name").value.string_value = f"h{rng.integers(3)}"
        scope = part.scope_metrics.add(schema_url="x" * rng.integers(200))
        for what in rng.permutation(
            ["gauge", "sum", "histogram", "exponential_histogram", "summary"]
        ):
            data = getattr(scope.metrics.add(name=what, unit="s"), what)
            data.SetInParent()
            if what not in ("gauge", "summary"):
                data.aggregation_temporality = rng.integers(3)
            for _ in range(rng.integers(4)):
                fill(data.data_points.add(), what, rng)
    return made


def fill(point, what, rng):
    point.time_unix_nano = 1_700_000_000 * 10**9 + rng.integers(3 * 10**9)
    point.start_time_unix_nano = rng.integers(2) * 1_699_999_990 * 10**9
    point.flags = int(rng.random() < 0.1)
    for key in rng.permutation(["a", "b", "c"])[: rng.integers(4)]:
        point.attributes.add(key=key).value.string_value = "v" * rng.choice([1, 2, 300])
    counts = rng.integers(1000, size=rng.integers(4)).tolist()
    if what in ("gauge", "sum"):
        setattr(point, rng.choice(["as_int", "as_double"]), int(rng.integers(-9, 9)))
        point.exemplars.add(as_int=1)
        return
    point.count, point.sum = sum(counts), rng.random()
    if what == "histogram":
        point.bucket_counts.extend(counts)
        point.explicit_bounds.extend(range(len(counts) - 1))
    elif what == "summary":
        point.quantile_values.add(quantile=0.5, value=3)
    else:
        point.scale, point.positive.offset = rng.integers(-2, 6), rng.integers(-40, 40)
        point.positive.bucket_counts.extend(counts)


REQUESTS = [request(np.random.default_rng(seed)) for seed in range(80)]
MESSAGES = [each.SerializeToString() for each in REQUESTS]


def text(records):
    return json.dumps(records, sort_keys=True)


def test_both_encodings_agree_alone_and_in_a_batch():
    as_json = [
        json.dumps(MessageToDict(it, use_integers_for_enums=True)).encode() for it in REQUESTS
    ]
    together = read(decoder(), *MESSAGES)
    assert sum(map(len, together)) > 500
    assert text(together) == text(read(decoder(), *as_json))
    assert text(together[:10]) == text([read(decoder(), each)[0] for each in MESSAGES[:10]])


@pytest.mark.parametrize("format", ["auto", "otlp_proto"])
@settings(max_examples=15, deadline=None)
@given(st.integers(0, len(MESSAGES[0]) - 1), st.binary(max_size=3), st.integers(0, 3))
def test_a_damaged_message_reads_the_same_in_any_batch_and_harms_no_other(format, at, new, cut):
    damaged = MESSAGES[0][:at] + new + MESSAGES[0][at + cut :]
    found = read(decoder(format), *MESSAGES[1:20], damaged)
    assert text(found[-1]) == text(read(decoder(format), damaged)[0])
    assert text(found[:-1]) == text(read(decoder(format), *MESSAGES[1:20]))


@given(st.lists(st.sampled_from([*b"\x00\x01\x02\x08\x09\x0a\x0d\x80\x82\xff"]), max_size=14))
def test_one_message_and_many_are_split_alike(content):
    def fields(copies):
        wire = Wire([bytes(content)] * copies)
        try:
            found = list(wire.fields(wire.starts[:-1], wire.starts[1:]))
        except ValueError:
            return None
        own = ((it, at) for it in found for at in np.flatnonzero(it.rows == 0) if it.number < 16)
        return sorted((it.first[at], it.number, it.begin[at], it.end[at]) for it, at in own)

    assert fields(1) == fields(100)


def test_a_histograms_lists_need_not_be_packed():
    def field(number, value):
        return bytes([number << 3 | 2, len(value)]) + value

    def message(counts):
        point = b"\x21" + (3).to_bytes(8, "little") + counts + field(7, np.ones(1).tobytes())
        return field(1, field(2, field(2, field(1, b"t") + field(9, field(1, point)))))

    one, two = (count.to_bytes(8, "little") for count in (1, 2))
    packed, unpacked = read(
        decoder(), message(field(6, one + two)), message(b"1%b1%b" % (one, two))
    )
    assert (packed, packed[0]["t@le=1.0"]) == (unpacked, 1)
