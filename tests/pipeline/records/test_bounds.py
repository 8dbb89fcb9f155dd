"""Expiry, eviction, silence, and the limits that bound memory."""

import gc
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.input import InputSettings
from mousse_core import Config
from tests.pipeline.records.logs import (
    SECOND,
    START,
    YEAR,
    interleaved,
    keyed,
    messages,
    readings,
    rows,
    run,
)

CACHES = 700_000


def names(ran):
    return [entity.name for entity in ran.processor.entities()]


def test_an_idle_entity_expires_by_event_time_and_returns_as_new():
    visits = keyed("visitor", [*readings(5), *readings(100)[-1:]])
    log = interleaved(keyed("resident", readings(100)), visits)
    ran = run(log, expire_after="5m")
    assert [verdict[1] for verdict in ran.verdicts("visitor")] == [0, 1, 2, 3, 4, 0]
    assert ran.processor.stats().expired == 1
    assert run(log, expire_after="1h").processor.stats().expired == 0


def test_the_least_recently_heard_is_evicted_after_closing_its_bucket():
    log = [(key, {"time": START, "x": 1}) for key in "abcad"]
    ran = run(log, max_entities=3, bucket="1m", finish=False)
    assert (names(ran), ran.processor.stats().evicted) == (["a", "c", "d"], 1)
    assert [(row["entity"], row["offset"]) for row in ran.residuals] == [("b", 4)]
    assert "input.max_entities" in ran.processor.notices()[0]


def test_a_flood_of_one_off_keys_spares_established_models():
    flood = [(f"once-{number}", {"x": 1}) for number in range(2000)]
    ran = run(keyed("router", readings(50)) + flood, max_entities=100)
    assert "router" in names(ran)
    assert len(names(ran)) + ran.processor.stats().evicted == 2001


def test_silence_is_reported_again_after_a_return():
    twice = [row for index, row in enumerate(readings(200)) if index % 100 < 10]
    ran = run(interleaved(keyed("a", readings(200)), keyed("b", twice)), silence="2m")
    assert [(change["entity"], change["seq"]) for change in ran.changes] == [("b", 9), ("b", 19)]
    assert ran.changes[0]["id"] != ran.changes[1]["id"]


@pytest.mark.parametrize(("wrong", "expired"), [(50, 0), (150, 1)])
def test_the_clock_withstands_a_run_of_wrong_dates_or_recovers_from_it(wrong, expired):
    early, late = (readings(400)[half] for half in (slice(200), slice(200, None)))
    future = [row | {"time": row["time"] + YEAR} for row in readings(wrong)]
    before = interleaved(keyed("a", early), keyed("b", early))
    after = interleaved(keyed("a", late), keyed("b", late[:150]))
    ran = run(before + keyed("a", future) + after, silence="2m", expire_after="1h")
    assert ran.processor.stats().expired == expired
    (silence,) = (change for change in ran.changes if change["entity"] == "b")
    assert silence["onset_time"] == late[149]["time"] * SECOND


def test_nobody_is_silent_when_the_whole_log_pauses():
    log = [
        (f"host-{row % 20}", {"time": START + row + 86_400 * (row >= 200), "x": 1})
        for row in range(600)
    ]
    assert run(log, silence="1m").changes == []


@pytest.mark.parametrize("settings", [{}, {"counters": ("*",), "bucket": "1s"}])
def test_memory_is_flat_under_one_off_keys_with_ever_new_field_names(settings):
    processor = Processor("in", 0, InputSettings(max_entities=200, **settings), Config())
    gc.collect()
    before, held = sys.getallocatedblocks(), []
    for first in range(0, 8000, 500):
        numbers = range(first, first + 500)
        log = [(f"key{n}", {"time": n, **{f"f{n}-{i}": 1 for i in range(8)}}) for n in numbers]
        processor.process(messages(log, first))
        gc.collect()
        held.append((sys.getallocatedblocks() - before, processor.stats().nbytes))
    assert len(processor.entities()) <= 200
    assert (np.max(held[10:], axis=0) < 1.15 * np.max(held[:10], axis=0)).all()


@pytest.mark.parametrize("width", [9, 65])
@pytest.mark.parametrize(
    ("settings", "per_entity", "per_feature"),
    [({}, 10_000, 700), ({"counters": ("*",), "bucket": "10s"}, 14_000, 1500)],
)
def test_memory_stays_under_the_stated_bound(settings, per_entity, per_feature, width):
    def record(entity, poll):
        names = (f"{entity:015}{feature:015}" for feature in range(width))
        return f"{entity:030}", {"time": START + 10 * poll, **dict.fromkeys(names, poll + 0.5)}

    run([("loads the kernels", {"time": START, "x": 1})], **settings)
    processor = Processor("in", 0, InputSettings(**settings), Config())
    count = 4000 // width
    batch = messages([record(entity, poll) for poll in range(4) for entity in range(count)])
    tracemalloc.start()
    processor.process(batch)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert processor.stats().nbytes < held < count * (per_entity + width * per_feature) + CACHES


@pytest.mark.parametrize("settings", [{}, {"counters": ("*",)}])
def test_ever_new_field_names_stop_at_the_limits(settings):
    log = [(key, {"kept": row, f"new{row}": 1}) for row in range(200) for key in "ab"]
    ran = run(log, max_features=50, max_total_features=80, **settings)
    assert sum(entity.features for entity in ran.processor.entities()) <= 80
    assert ("kept" in ran.observations[-1], ran.rejects) == (True, [])
    # A name that came once is dead after 100 rows, so each place is given out at most twice.
    assert 2 * 200 - 2 * 78 <= ran.processor.stats().refused_values <= 2 * 200 - 78
    assert any("input.max_features" in notice for notice in ran.processor.notices())


def test_the_feature_limit_is_exact():
    table = {"time": [1, 2], "a": [1, 1], "b": [1, 1], "c": [np.nan, 1]}
    ran = run(rows(table), max_features=2, default_entity="file")
    assert (len(ran.residuals), ran.codes()) == (1, ["too many features"])


UNDER_A_CAP = """
import resource
import pyarrow as pa
from mousse_connectors.schemas import encode
from tests.pipeline.records.logs import run

run([("a", {"x": 1}), ("a", encode(pa.record_batch({"x": [1]})))])
with open("/proc/self/statm") as statm:
    size = int(statm.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 300 * 2**20,) * 2)

for value in (
    b'{"x": "' + b"a" * 2**24 + b'"}',
    b'{"x":' * 33 + b"1" + b"}" * 33,
    b"[" * 900_000,
    b'{"x": [' + b"0," * 100_000 + b"0]}",
    b'{"x": [' + b"0," * 8_000_000 + b"0]}",
    b"[" + b"{}," * 5_000_000 + b"{}]",
    b"m " + b"a=1," * 4_000_000 + b"a=1",
    b'{"' + b"n" * 2**23 + b'": [' + b"0," * 50_000 + b"0]}",
    encode(pa.record_batch({"x": pa.nulls(2 * 10**8)})),
):
    (reject,) = run([("a", value)]).rejects
    print(len(reject["value"]) <= 2**14, reject["reason"])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set from /proc")
def test_oversize_messages_are_refused_under_a_memory_cap_naming_the_limit(pytestconfig):
    command = [sys.executable, "-c", UNDER_A_CAP]
    ran = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    limits = ["16,777,216", *["32 levels"] * 2, *["100,000"] * 4, "1,024", "32,000,000"]
    for line, limit in zip(ran.stdout.splitlines(), limits, strict=True):
        assert line.startswith("True")
        assert f"the limit is {limit}" in line


def test_thirty_two_levels_are_within_the_limit():
    assert len(run([("a", b'{"x":' * 32 + b"1" + b"}" * 32)]).residuals) == 1
