"""Shops that follow the clock, at a row in five minutes, with faults on one late day."""

import numpy as np
import pyarrow as pa

from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.calendar import CalendarSettings
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Rows
from mousse_core import Config
from tests.pipeline.incidents.fleets import rules

MONDAY = np.datetime64("2026-03-02T00:00", "s")
HOUR, DAY = 12, 288
DAYS, FAULTY_DAY = 25, 23
ARL = 1e6  # So that what is found is what was planted.
METRICS = ["approved", "declined", "backup_io"]


def row(hour, day=FAULTY_DAY):
    return round(day * DAY + hour * HOUR)


def at(hour, day=FAULTY_DAY):
    return MONDAY + 300 * row(hour, day)


def shop(seed=0, closed=(0, 0), job=True):
    """Busy from 8 to 20, but in the `closed` hours of the faulty day. A job runs from 2 to 3."""
    rng, hours = np.random.default_rng(seed), np.arange(DAYS * DAY) / HOUR % 24
    load = np.clip((hours - 7) / 2, 0, 1) * np.clip((21 - hours) / 2, 0, 1)
    load[row(closed[0]) : row(closed[1])] = 0
    running = (hours >= 2) & (hours < 3)
    running[row(0) : row(24)] &= job
    payments = rng.poisson(np.outer(0.06 + load, [1000, 100]))
    return np.column_stack([payments, rng.normal(10 + 40 * running)])


def table(fleet):
    values = np.concatenate(list(fleet.values()))
    columns = {
        "entity": np.repeat(list(fleet), DAYS * DAY),
        "time": np.tile(MONDAY + 300 * np.arange(DAYS * DAY), len(fleet)),
        **dict(zip(METRICS, values.T, strict=True)),
    }
    return pa.record_batch(columns).sort_by("time")


def processor(calendar=None, mapping=None, **incidents):
    return Processor(
        "in",
        0,
        InputSettings(**mapping or {}),
        Config(arl=ARL),
        keep_observations=True,
        incidents=rules(**incidents),
        calendar=CalendarSettings(**calendar or {}),
    )


def batch(rows):
    return Rows("in", 0, np.arange(len(rows)), rows)


def lately(records):
    """The latest record of each change or incident that began after three weeks."""
    latest = {each["id"]: each for each in records.to_pylist()}
    return [each for each in latest.values() if each["onset_seq"] >= 21 * DAY]
