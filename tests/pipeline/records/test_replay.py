"""The output is a function of the log, whatever the batches and the restarts."""

import json
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.schemas import encode
from mousse_core import Config, StateError
from tests.pipeline.records.logs import SECOND, START, YEAR, Ran, keyed, messages, readings, run

BOUNDS = {"silence": "40s", "expire_after": "90s", "max_entities": 6}
MAPPINGS = [
    {},
    {**BOUNDS, "max_features": 5, "max_total_features": 18},
    {**BOUNDS, "counters": ("total",), "min_change": {"x": 1.0}},
    {**BOUNDS, "counters": ("total",), "tags": ("port",), "bucket": "3s", "lateness": "2s"},
    {**BOUNDS, "tags": ("port",), "max_features": 7, "max_total_features": 20},
    {**BOUNDS, "events": True, "categories": ("port",), "max_categories": 2, "bucket": "3s"},
    {**BOUNDS, "counts": ("y",), "hold": ("x",), "categories": ("port",), "max_features": 9},
]
LENGTH = 500


def unruly_log(seed):
    """Busy and passing entities, a shift, disorder, gaps, new fields, and every kind of message."""
    rng = np.random.default_rng(seed)
    log = []
    for step in range(LENGTH):
        entity = str(rng.choice(["a", "b", f"k{rng.integers(12)}"], p=[0.55, 0.3, 0.15]))
        time = START + step - int(rng.geometric(0.5)) + YEAR * int(rng.random() < 0.01)
        shift = 50 * (step > 400)
        record = {"x": rng.normal() + shift, "y": rng.normal() - shift, "total": 7 * (step % 300)}
        record = {name: value for name, value in record.items() if rng.random() < 0.9}
        record |= {"time": time, "port": f"p{rng.integers(3)}"}
        table = pa.RecordBatch.from_pylist([record | {"entity": name} for name in (entity, "a")])
        odd = [
            b"{broken",
            None if entity != "a" else {},
            record | {f"new{step}": 1.0, "inner": {"z": 2}},
            record | {"y": "3", "time": None},
            [record, record | {"time": "never"}],
            encode(table),
            f"m,port=p0 x={rng.normal()},total={step}i {time}\nm,port=p1 x=1 {time}".encode(),
        ]
        log.append((entity, odd[rng.integers(len(odd))] if rng.random() < 0.08 else record))
    return log


def replay(log, mapping, cuts=(), restarts=()):
    arguments = InputSettings(**mapping), Config(arl=500), True
    ran = Ran(Processor("in", 0, *arguments))
    edges = [0, *sorted({*cuts, *restarts}), len(log)]
    for begin, end in pairwise(edges):
        if begin in restarts:
            ran.processor = Processor.from_bytes(ran.processor.to_bytes(), *arguments)
        stamps = (START + np.arange(begin, end)) * SECOND
        outputs = ran.processor.process(messages(log[begin:end], begin, timestamps=stamps))
        for records in (outputs.residuals, outputs.changes, outputs.rejects):
            offsets = records["offset"].to_pylist()
            assert offsets == sorted(offsets)
            assert all(begin <= offset < end for offset in offsets)
        ran.add(outputs)
    ran.add(ran.processor.finish())
    # JSON, because it holds NaN equal to NaN.
    found = [ran.residuals, ran.changes, ran.rejects, ran.processor.entities()]
    return [json.dumps(row, default=repr) for part in found for row in part], ran.processor.stats()


places = st.sets(st.integers(0, LENGTH), max_size=12)


@pytest.mark.parametrize("mapping", MAPPINGS)
@settings(max_examples=8)
@given(seed=st.integers(0, 10_000), cuts=places, restarts=places)
def test_batches_and_restarts_change_nothing(mapping, seed, cuts, restarts):
    log = unruly_log(seed)
    assert replay(log, mapping, cuts, restarts) == replay(log, mapping)


@pytest.mark.parametrize("mapping", MAPPINGS[1:])
def test_one_message_at_a_time_is_the_same_with_every_mechanism_at_work(mapping):
    log = unruly_log(3)
    rows, stats = replay(log, mapping)
    assert replay(log, mapping, range(LENGTH), range(0, LENGTH, 7)) == (rows, stats)
    assert min(stats.evicted, stats.forgotten, stats.out_of_order, len(stats.rejects)) > 0
    assert any('"silence"' in row for row in rows)
    assert any('"alarm"' in row for row in rows)


def test_offsets_already_taken_are_skipped():
    log = keyed("a", readings(20))
    processor = run(log[:15], finish=False).processor
    outputs = processor.process(messages(log[10:], first=10))
    assert outputs.residuals["seq"].to_pylist() == [15, 16, 17, 18, 19]
    assert processor.process(messages([])).next_offset == 20


def test_state_survives_settings_that_leave_features_their_meaning():
    state = run(keyed("a", readings(50)), bucket="60s").processor.to_bytes()
    other = InputSettings(bucket="1m", ignore=("f0",), silence="1h", lateness="0s")
    assert Processor.from_bytes(state, other, Config(arl=50)).next_offset == 50
    assert Processor.from_bytes(state).entities()[0].name == "a"


@pytest.mark.parametrize("change", [{"bucket": "5s"}, {"counters": ("f0",)}, {"entity": ("f0",)}])
def test_state_refuses_settings_that_do_not_by_name(change):
    state = run(keyed("a", readings(5))).processor.to_bytes()
    with pytest.raises(StateError, match=f"input.{next(iter(change))} "):
        Processor.from_bytes(state, InputSettings(**change), Config())


def test_state_holds_no_registry_credentials():
    registry = {"url": "http://127.0.0.1:1", "basic.auth.user.info": "me:hunter2"}
    state = run([], format="avro", schema_registry=registry).processor.to_bytes()
    assert b"hunter2" not in state
    assert Processor.from_bytes(state).next_offset == 0
