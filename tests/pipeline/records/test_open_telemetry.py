"""OpenTelemetry in both encodings, and prometheus-kafka-adapter, with no settings."""

import pytest
from google.protobuf import json_format
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from bytewax_mousse.partition.read.rekey import Rekeyer
from bytewax_mousse.settings.input import InputSettings
from tests.pipeline.records.logs import SECOND, START, messages, run


def attributes(pairs):
    return [{"key": key, "value": {"stringValue": value}} for key, value in pairs.items()]


def metric(name, kind, second, data=(), began=0, tags=(), **point):
    times = {"timeUnixNano": str(START * SECOND + int(second * SECOND))}
    times["startTimeUnixNano"] = str((START - 60 + began) * SECOND)
    point = point | times | {"attributes": attributes(dict(tags))}
    return {"name": name, kind: dict(data) | {"dataPoints": [point]}}


def resource(*metrics, named=(("host.name", "a"),)):
    return {
        "resource": {"attributes": attributes(dict(named))},
        "scopeMetrics": [{"metrics": list(metrics)}],
    }


@pytest.fixture(params=["otlp_json", "otlp_proto"])
def encoded(request):
    def encode(*resources):
        document = {"resourceMetrics": list(resources)}
        if request.param == "otlp_proto":
            document = json_format.ParseDict(document, MetricsData(), True).SerializeToString()
        return b"\x93a hash of the attributes", document

    return encode


CUMULATIVE = {"aggregationTemporality": 2, "isMonotonic": True}
DELTA = {"aggregationTemporality": 1, "isMonotonic": True}


def test_gauges_levels_and_both_kinds_of_sums(encoded):
    def scrape(second, total):
        return resource(
            metric("cpu", "gauge", second, asDouble=0.5, tags={"z": "1", "a": "2"}),
            metric("zero", "gauge", second + 0.02, asInt="0"),
            metric("stale", "gauge", second, asInt="7", flags=1),
            metric("level", "sum", second, {"aggregationTemporality": 2}, asInt="9"),
            metric("bytes", "sum", second, CUMULATIVE, asInt=str(total)),
            metric("calls", "sum", second, DELTA, began=50 + second, asInt="30"),
        )

    ran = run([encoded(scrape(0, 100)), encoded(scrape(10, 300))])
    always = {"cpu{a=2,z=1}": 0.5, "zero": 0, "level": 9, "calls": 3}
    assert ran.observations == [always, always | {"bytes": 20}]
    assert [row["entity"] for row in ran.residuals] == ["a", "a"]


def test_a_new_start_is_a_reset_even_if_the_value_rose(encoded):
    polls = [(0, 0, 10), (10, 0, 20), (20, 75, 500), (30, 75, 510)]
    log = [
        encoded(resource(metric("n", "sum", at, CUMULATIVE, began, asInt=n)))
        for at, began, n in polls
    ]
    assert [seen.get("n") for seen in run(log).observations] == [None, 1, None, 1]


def test_a_histogram_is_a_rate_and_the_quantiles_of_the_last_interval(encoded):
    def poll(second, counts):
        point = {"count": sum(counts), "bucketCounts": counts, "explicitBounds": [1, 2, 4]}
        return encoded(resource(metric("t", "histogram", second, CUMULATIVE, **point)))

    ran = run([poll(0, [900, 0, 0, 0]), poll(10, [900, 80, 15, 5]), poll(20, [900, 80, 15, 5])])
    expected = {"t.count": 10, "t.p50": 1.625, "t.p90": 2 + 4 / 3, "t.p99": 4}
    assert ran.observations == [{}, pytest.approx(expected), {"t.count": 0}]


@pytest.mark.parametrize("scale", [0, 2, 5])
def test_an_exponential_histogram_at_any_scale(encoded, scale):
    bins = {"offset": 3 * 2**scale, "bucketCounts": [60] * 2**scale}  # From 8 to 16.
    point = {"count": 60 * 2**scale, "scale": scale, "positive": bins}
    (seen,) = run(
        [encoded(resource(metric("t", "exponentialHistogram", 0, DELTA, **point)))]
    ).observations
    assert seen["t.count"] == 2**scale
    assert 11.3 < seen["t.p50"] <= 12 < 14.9 < seen["t.p90"] < seen["t.p99"] < 16


def test_a_summary_keeps_its_quantiles(encoded):
    point = {"quantileValues": [{"quantile": 0.999, "value": 7}]}
    log = [
        encoded(resource(metric("t", "summary", at, count=5 * at, sum=at, **point)))
        for at in (1, 2)
    ]
    assert run(log).observations[1] == {"t.count": 5, "t.sum": 1, "t.p99.9": 7}


def test_resources_are_entities_unless_the_settings_say_otherwise(encoded):
    def pod(name, **more):
        named = {"service.name": "shop", "k8s.pod.name": name, "process.pid": "7"} | more
        return resource(metric("x", "gauge", 0, asInt=1), named=named)

    log = [encoded(pod("p1"), pod("p2", database="d"))]
    ran = run(log)
    assert [row["entity"] for row in ran.residuals] == ["shop/p1", "shop/p2"]
    assert ran.observations == [{"x": 1}, {"x{database=d}": 1}]
    assert run(log, entity=("service.name",)).observations == [
        {"x{instance=shop/p1}": 1, "x{database=d,instance=shop/p2}": 1}
    ]


def test_repartitioning_keeps_the_types(encoded):
    def poll(second):
        counter = metric("n", "sum", second, CUMULATIVE, asInt=second)
        return encoded(*(resource(counter, named={"host.name": host}) for host in "ab"))

    parts = Rekeyer(InputSettings()).split(messages([poll(0), poll(10)]))
    assert [part.key for part in parts] == [b"a", b"b"] * 2
    assert run([(part.key, part.value) for part in parts]).observations[2:] == [{"n": 1}] * 2


@pytest.mark.parametrize("value", [b"", b"\n\x00", b"\n\xff", b"{}"])
def test_foreign_bytes_are_rejects(value):
    assert run([("a", value)], format="otlp_proto").codes() == ["not OTLP"]


def sample(second, name, value, **labels):
    labels = {"__name__": name, "instance": "a:9100", "job": "node"} | labels
    time = f"2025-01-01T00:00:{second:02}Z"
    return None, {"labels": labels, "name": name, "timestamp": time, "value": str(value)}


def test_the_adapters_counters_gauges_and_histograms():
    def scrape(second):
        bins = (
            sample(second, "t_bucket", n * second, le=le)
            for le, n in (("1", 0), ("3", 4), ("+Inf", 4))
        )
        return [
            sample(second, "up", 1),
            sample(second, "gone", "NaN"),
            sample(second, "n_total", 2 * second),
            *bins,
        ]

    ran = run(scrape(0) + scrape(15))
    assert [row["entity"] for row in ran.residuals] == ["a:9100"] * 2
    expected = {"up": 1, "n_total": 2, "t.p50": 2, "t.p90": 2.8, "t.p99": 2.98}
    assert ran.observations[1] == pytest.approx(
        {f"{k}{{job=node}}": x for k, x in expected.items()}
    )


def test_explicit_settings_win():
    log = [sample(0, "threads_count", 8), sample(15, "threads_count", 8)]
    assert run(log, entity=("labels.job",), name_field="name").observations[1] == {
        "threads_count": 8
    }
    assert run(log, counters=("*_total",)).observations[1] == {"threads_count{job=node}": 8}
