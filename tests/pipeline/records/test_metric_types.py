"""What a series is, checked against its data: counters, gauges, writers, deltas and histograms."""

import json
from functools import partial

import numpy as np
import pytest

from bytewax_mousse.advice.advised import AdvisedProcessor
from bytewax_mousse.advice.suggestions import suggest
from bytewax_mousse.partition.read.rekey import Rekeyer
from bytewax_mousse.partition.warm_up import _read_back
from bytewax_mousse.settings.input import InputSettings
from mousse_core import Config
from tests.pipeline.records.logs import START, Ran, keyed, messages, run
from tests.pipeline.records.test_open_telemetry import CUMULATIVE, DELTA, metric, resource


def scrapes(**series):
    """Prometheus's samples, 15 s apart."""
    return [
        (None, sample(row, name, value))
        for row, values in enumerate(zip(*series.values(), strict=True))
        for name, value in zip(series, values, strict=True)
    ]


def sample(row, name, value, **labels):
    labels = {"__name__": name, "instance": "a"} | labels
    return {"labels": labels, "timestamp": START + 15 * row, "value": str(value)}


def warnings(ran, word):
    return [notice for notice in ran.processor.notices() if word in notice]


def noise(count, level=200, seed=0):
    return np.random.default_rng(seed).normal(level, 3, count).round().tolist()


@pytest.mark.parametrize("bucket", [None, "30s"])
def test_counters_with_no_suffix_become_rates_and_gauges_stay(bucket):
    rng = np.random.default_rng(0)
    rises = rng.poisson(np.where(np.arange(400) < 300, 1500, 300))
    walk, heap = 1000 + np.cumsum(rng.normal(size=400)), 50 + np.arange(400) % 7
    log = scrapes(in_segs=np.cumsum(rises), walk=walk, heap=heap, up=[1] * 400)
    ran = run(log, bucket=bucket)
    assert set(ran.observations[-1]) == {"in_segs.rate", "walk", "heap", "up"}
    assert ran.observations[-1]["in_segs.rate"] == pytest.approx(20, rel=0.2)
    first = ran.changes[0]
    assert first["features"][0]["name"] == "in_segs.rate"
    assert 4500 <= first["time"] // 10**9 - START <= 4560
    (warning,) = warnings(ran, "in_segs")
    assert "input.gauges" in warning


def test_a_gauge_that_only_seemed_to_rise_goes_back():
    ran = run(scrapes(heap=[*range(100, 115), 90, *range(91, 130)]))
    names = [name for seen in ran.observations for name in seen]
    assert (names[12], set(names[15:])) == ("heap.rate", {"heap"})


def test_a_gauge_that_stood_still_and_begins_to_leak_stays_a_gauge_for_long():
    ran = run(scrapes(used=[5] * 200 + [*range(6, 80)], load=noise(274)))
    assert (ran.changes[0]["features"][0]["name"], ran.observations[-1]["used"]) == ("used", 79)


def test_memory_that_grows_for_a_while_is_no_counter():
    assert run(scrapes(used_bytes=range(90))).observations[-1] == {"used_bytes": 89}


def test_a_gauge_named_like_a_counter():
    ran = run(scrapes(open_count=noise(300) + noise(20, level=20), load=noise(320, seed=1)))
    assert [(it["seq"], it["features"][0]["name"]) for it in ran.changes] == [
        (300, "open_count.value")
    ]
    assert "input.counters" in warnings(ran, "open_count")[0]


def test_a_proven_counter_stays_one_through_a_crash_loop():
    ran = run(scrapes(calls_count=[*range(0, 6000, 150), *[0, 150, 300] * 20]))
    assert ({name for seen in ran.observations for name in seen}) == {"calls_count"}
    assert not warnings(ran, "calls_count")


@pytest.mark.parametrize("settings", [{"counters": ("level",)}, {"counters": ("*",)}])
def test_a_declared_counter_that_keeps_falling_gets_a_warning(settings):
    log = keyed("a", [{"time": START + row, "level": x} for row, x in enumerate(noise(40))])
    assert "keeps falling" in warnings(run(log, **settings), '"level"')[0]
    assert run(log, gauges=("level",), **settings).observations[-1] == {"level": noise(40)[-1]}


def test_the_settings_end_all_guessing():
    log = scrapes(disk=range(40), open_count=noise(40), calls=range(0, 600, 15))
    seen = run(log, gauges=("disk", "open_count"), counters=("calls",)).observations[-1]
    assert seen == {"disk": 39, "open_count": noise(40)[-1], "calls": 1}


def test_the_suggested_counters_leave_prometheuss_as_they_were():
    rising = np.cumsum(noise(60)).tolist()
    log = scrapes(a_total=rising, b_count=rising, c_count=noise(60), untyped=rising)
    assert "counters" not in suggest([messages(log)], InputSettings())[0]
    log += [("b", {"time": START + row, "sent": x}) for row, x in enumerate(rising)]
    listed = suggest([messages(log)], InputSettings())[0]["counters"]
    assert listed == ("*_total", "b_count", "sent")
    assert run(log[:8], counters=("other",)).observations[1]["a_total"] == noise(60)[1] / 15


def test_a_histogram_with_a_bin_missing_or_stale_gives_no_quantiles():
    bins = {"1": 10, "2": 90, "4": 100, "+Inf": 100}
    log = [
        (None, sample(row, "t_bucket", rate * row, le=le))
        for row in range(6)
        for le, rate in bins.items()
        if (row, le) != (2, "2")
    ]
    assert [it.get("t.p50") for it in run(log).observations] == [None, 1.5, None, None, 1.5, 1.5]


def export(named, *metrics, scope=None):
    part = resource(*metrics, named={"service.name": "api", "k8s.pod.name": "p"} | named)
    part["scopeMetrics"][0]["scope"] = {"name": scope}
    return None, {"resourceMetrics": [part]}


def workers(rows, apart=3):
    """Three workers count 1, 2 and 4 a second. The last is replaced at row 20, and goes at 40."""
    for row in range(rows):
        for worker, rate in enumerate((1, 2, 4)[: 2 + (row < 40)]):
            since = 20 * (worker == 2 and row >= 20)
            at, began = 15 * row + apart * worker, 50 + 15 * since
            yield export(
                {"service.instance.id": f"{worker}-{since}"},
                metric("n", "sum", at, CUMULATIVE, began, asInt=rate * 15 * (row - since)),
                metric("heap", "gauge", at, asInt=10 * rate),
            )


@pytest.mark.parametrize(("apart", "bucket"), [(3, None), (0, None), (3, "15s"), (3, "1m")])
def test_the_counters_of_several_processes_are_added_up(apart, bucket):
    ran = run([*workers(60, apart)], bucket=bucket, silence="2m")
    rates = [seen["n"] for seen in ran.observations if "n" in seen]
    assert (set(rates), rates[0], rates[-1]) == ({7, 3}, 7, 3)
    assert len(rates) > 0.8 * len(ran.observations)
    assert (ran.observations[4]["heap"], ran.observations[-1]["heap"]) == (70 / 3, 15)
    assert not {it["kind"] for it in ran.changes} & {"new", "silence"}


def test_two_scopes_under_one_name_and_through_repartitioning():
    def both(row):
        parts = [
            export(named, metric("n", "sum", row, CUMULATIVE, asInt=rate * row), scope=scope)[1]
            for named in ({}, {"k8s.pod.name": "other"})
            for scope, rate in (("grpc", 5), ("http", 100))
        ]
        return None, {"resourceMetrics": [part["resourceMetrics"][0] for part in parts]}

    log = list(map(both, range(3)))
    split = [(it.key, it.value) for it in Rekeyer(InputSettings()).split(messages(log))]
    assert run(log).observations[2:] == run(split).observations[2:] == [{"n": 105}] * 4


def deltas(amounts, name="n"):
    for row, amount in enumerate(amounts):
        at = 15 * row + 5
        points = [metric(name, "sum", at, DELTA, at + 45, asInt=amount)] * bool(amount)
        yield export({}, metric("heap", "gauge", at, asInt=1), *points)


def test_a_delta_that_is_not_sent_is_zero_once_overdue():
    seen = run([*deltas([30, 30, 0, 0, 0, 15])]).observations
    assert [each.get("n") for each in seen] == [2, 2, None, 0, 0, 1]


def test_a_delta_that_becomes_cumulative_is_not_zero():
    later = [export({}, metric("n", "sum", at, CUMULATIVE, asInt=at)) for at in range(30, 120, 15)]
    assert run([*deltas([30, 30]), *later]).observations[3:] == [{"n": 1}] * 5


def test_a_bucket_spreads_sparse_deltas_over_its_whole_span():
    amounts = [30] * 8 + [0, 60, 0, 0] + [0] * 4 + [60, 0, 0, 60] + [30] * 4
    assert [it["n"] for it in run([*deltas(amounts)], bucket="1m").observations] == [
        *(2, 2, 1, 0, 2, 2)
    ]


def test_a_histograms_sum_gives_its_mean():
    def poll(row, total):
        point = {"count": 10 * row, "sum": total, "bucketCounts": [10 * row, 0]}
        return export({}, metric("t", "histogram", row, CUMULATIVE, explicitBounds=[5], **point))

    seen = run([poll(0, 0), poll(1, 1), poll(2, 31)]).observations
    assert [each.get("t.mean") for each in seen] == [None, 0.1, 3]


def test_a_bucket_adds_up_exponential_deltas_whose_bins_differ():
    def poll(at, scale, offset, counts):
        positive = {"offset": offset, "bucketCounts": counts}
        point = {"count": sum(counts), "scale": scale, "positive": positive}
        return export({}, metric("t", "exponentialHistogram", at, DELTA, at + 50, **point))

    log = [poll(10, 3, 0, [40, 40]), poll(20, 0, 4, [8]), poll(30, 2, 8, [12])]
    (seen,) = run(log, bucket="1m").observations
    assert 1 < seen["t.p50"] < 2**0.25 < 4 < seen["t.p90"] < 2**2.25 < 16 < seen["t.p99"] < 32


def test_any_field_of_otlps_json_may_be_null():
    point = {"startTimeUnixNano": None, "timeUnixNano": f"{START}000000000", "flags": None}
    point |= {"attributes": None, "asDouble": 1.5, "asInt": None}
    gauge = {"name": "x", "sum": None, "gauge": {"dataPoints": [point]}}
    scopes = [{"scope": None, "metrics": [gauge, {"name": None, "gauge": {"dataPoints": None}}]}]
    document = {"resourceMetrics": [{"resource": None, "scopeMetrics": scopes}]}
    assert run([("a", document)]).observations == [{"x": 1.5}]


@pytest.mark.parametrize("bucket", [None, "30s"])
def test_batches_restarts_and_spills_change_nothing(bucket):
    rising = np.cumsum(noise(50)).tolist()
    guessed = scrapes(a=rising, b_count=noise(50))
    parts = [*workers(50)], [*deltas([30, 0, 0, 15, 0] * 10, "m")], guessed
    log = [
        it
        for row in range(50)
        for own in parts
        for it in own[len(own) * row // 50 : len(own) * (row + 1) // 50]
    ]
    settings = InputSettings(bucket=bucket, lateness=bucket and "5m")
    ran = Ran(AdvisedProcessor("in", 0, settings, Config(arl=1_000_000)))
    for first in range(0, len(log), 7):
        ran.add(ran.processor.process(messages(log[first : first + 7], first)))
        ran.processor = AdvisedProcessor.from_bytes(ran.processor.to_bytes())
        series = ran.processor.spillable_parts()["series"]
        series.use_spill_reader(partial(_read_back, spill := series.spill()))
        series.admit(np.array(spill.slots, np.int64))
    ran.add(ran.processor.finish())
    expected = run(log, bucket=bucket, lateness=settings.lateness)
    assert json.dumps(ran.residuals) == json.dumps(expected.residuals)
