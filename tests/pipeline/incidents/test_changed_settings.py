"""A setting that changes between runs is applied cleanly, or refused by name."""

import json

import numpy as np
import pyarrow as pa
import pytest

from bytewax_mousse.partition import saved_settings
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.calendar import CalendarSettings
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Messages, Rows
from mousse_core import Config, StateError
from tests.pipeline.incidents.fleets import (
    ARL,
    START,
    STEP,
    Running,
    host,
    latest,
    rules,
    stepped,
    window,
)


def test_state_carries_its_settings_but_not_the_registrys_secrets():
    registry = {"url": "http://127.0.0.1:1", "basic.auth.user.info": "me:secret"}
    given = (
        InputSettings(format="avro", schema_registry=registry, min_change={"a": 1}),
        Config(arl=500),
        rules(maintenance=window(0, 5), rules=[{"min_change": "5%"}]),
        CalendarSettings(time_zone="Asia/Tokyo"),
    )
    data = Processor("in", 0, *given[:2], incidents=given[2], calendar=given[3]).to_bytes()
    assert b"secret" not in data
    assert saved_settings.read(data, registry).input == given[0]
    assert saved_settings.changed(data, *given) == []
    assert saved_settings.changed(
        data, InputSettings(schema_registry=registry), Config(), rules(), CalendarSettings()
    ) == [
        "input.format",
        "input.min_change",
        "detector.arl",
        "incidents.maintenance",
        "incidents.rules",
        "calendar.time_zone",
    ]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {"time_zone": "Asia/Tokyo"}),
        ({"day_first": True}, {"day_first": False}),
        ({}, {"zone_field": "zone"}),
    ],
)
def test_what_would_shift_every_time_is_refused(before, after):
    with pytest.raises(StateError, match=f"input.{next(iter(after))} = "):
        Running({"a": host(5)}, before).restart(after)


@pytest.mark.parametrize(
    ("mapping", "settings", "outcome"),
    [
        ({"min_change": {"latency": 100}}, {}, ("expired", "major")),
        ({"direction": {"latency": "down"}}, {}, ("expired", "major")),
        ({"ignore": ("latency",)}, {}, ("expired", "major")),
        ({}, {"rules": [{"max_band": "minor"}]}, ("open", "minor")),
        ({}, {"rules": [{"min_band": "critical"}]}, ("open", "critical")),
        ({"min_change": {"latency": 10}}, {}, ("open", "major")),
    ],
)
def test_an_open_incident_obeys_a_new_rule(mapping, settings, outcome):
    running = Running({"a": stepped(600)})
    running.until(450)
    running.restart(mapping, **settings)
    (incident,) = latest(running.until(600))
    assert (incident["state"], incident["band"]) == outcome


def metrics(first, last):
    values, offsets = host(last), np.arange(2 * first, 2 * last)
    messages = [
        json.dumps(
            {
                "name": "net",
                "tags": {"host": "a", "port": f"p{port}"},
                "fields": dict(zip(["bytes", "errors", "mtu"], values[row, port::2], strict=True)),
                "timestamp": START + STEP * row,
            }
        ).encode()
        for row in range(first, last)
        for port in (0, 1)
    ]
    return Messages("in", 0, offsets, offsets, [None] * len(offsets), messages)


@pytest.mark.parametrize(
    "base", [{}, {"silence": "10m"}, {"counts": ("errors",), "hold": ("mtu",)}]
)
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {"include": ("bytes",)}),
        ({}, {"ignore": ("errors", "mtu")}),
        ({"include": ("bytes",)}, {}),
        ({"max_features": 4}, {}),
    ],
)
def test_other_features_open_no_incident(base, before, after):
    old, new = (InputSettings(bucket="1m", **base, **each) for each in (before, after))
    processor = Processor("in", 0, old, Config(arl=ARL))
    processor.process(metrics(0, 300))
    made = Processor.from_bytes(processor.to_bytes(), new).process(metrics(300, 500))
    assert len(made.residuals) == 200
    assert made.changes.to_pylist() == made.incidents.to_pylist() == []


def test_a_calendar_keeps_its_hours_in_a_new_zone():
    hours = np.arange(24 * 42 * 4) / 4
    level = np.where((hours % 24 >= 9) & (hours % 24 < 17), 500, 100)
    rows = pa.record_batch(
        {
            "entity": ["shop"] * len(hours),
            "time": 1_736_121_600 + (3600 * hours).astype(int),
            "orders": np.random.default_rng(0).normal(level, 5),
        }
    )
    processor, half = Processor("in", 0, InputSettings(), Config(arl=ARL)), 24 * 35 * 4
    processor.process(Rows("in", 0, np.arange(half), rows[:half]))
    tokyo = CalendarSettings(time_zone="Asia/Tokyo")
    moved = Processor.from_bytes(
        Processor.from_bytes(processor.to_bytes(), calendar=tokyo).to_bytes()
    )
    rest = Rows("in", 0, np.arange(len(rows)), rows)
    assert moved.process(rest).residuals == processor.process(rest).residuals
