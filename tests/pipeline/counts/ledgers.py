"""Payments and counted rows to feed a processor, and what it makes of them."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pyarrow as pa

from bytewax_mousse.display.groups import IncidentIndex
from bytewax_mousse.display.read_back import in_milliseconds
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Rows
from mousse_core import Config
from mousse_core.simulate.payments import DAY, MONDAY

HOUR = 60
RECIPE = {
    "entity": ("merchant",),
    "events": True,
    "event_name": "payments",
    "bucket": "5m",
    "include": ("amount",),
    "categories": ("result",),
    "rates": {"approval": "result=approved"},
    "explain_by": ("issuer", "country", "channel"),
}


def at(day, hour=0):
    """Minutes from the first Monday."""
    return round(day * DAY + hour * HOUR)


def minute(milliseconds):
    return (milliseconds - MONDAY.astype(np.int64)) / 60_000


def times(minutes):
    return MONDAY + (np.asarray(minutes) * 60_000).astype(np.int64)


def steady(per_minute, minutes, name="shop", seed=0, approval=0.9):
    """One merchant's payments. Either rate may be a function of the minute."""
    rng, clock = np.random.default_rng(seed), np.arange(minutes)
    when = clock.repeat(
        rng.poisson(per_minute(clock) if callable(per_minute) else per_minute, minutes)
    )
    chance = approval(when) if callable(approval) else approval
    return {
        "time": times(np.sort(when + rng.random(len(when)))),
        "merchant": np.full(len(when), name, object),
        "result": np.where(rng.random(len(when)) < chance, "approved", "declined").astype(object),
        "amount": rng.lognormal(3, 0.8, len(when)),
    }


def merged(*tables):
    columns = {name: np.concatenate([each[name] for each in tables]) for name in tables[0]}
    order = np.argsort(columns["time"], kind="stable")
    return {name: column[order] for name, column in columns.items()}


@dataclass
class Heard:
    processor: Processor
    outputs: list = field(default_factory=list)

    def records(self, name):
        return [row for each in self.outputs for row in in_milliseconds(getattr(each, name))]

    @property
    def changes(self):
        return self.records("changes")

    @property
    def incidents(self):
        """Each one's last record."""
        return list({each["id"]: each for each in self.records("incidents")}.values())

    @property
    def pages(self):
        """The first record with which each incident would wake someone."""
        urgent = [
            each
            for each in self.records("incidents")
            if each["state"] == "open" and each["band"] != "minor" and not each["muted"]
        ]
        return list({each["id"]: each for each in reversed(urgent)}.values())[::-1]

    def index(self):
        index = IncidentIndex()
        for each in self.outputs:
            index.add(each.incidents)
        return index


def as_batch(columns):
    table = columns if isinstance(columns, pa.RecordBatch) else pa.RecordBatch.from_pydict(columns)
    return Rows("in", 0, np.arange(len(table)), table)


def watch(columns, cuts=(), between=None, arl=10_000, incidents=None, calendar=None, **settings):
    """Process a table. At each cut, `between` may act on what is heard so far."""
    given = {"incidents": incidents, "calendar": calendar}
    heard = Heard(Processor("in", 0, InputSettings(**settings), Config(arl=arl), **given))
    batch = as_batch(columns)
    for begin, end in pairwise([0, *sorted(set(cuts)), len(batch)]):
        if begin and between:
            between(heard)
        heard.outputs.append(heard.processor.process(batch.cut(slice(begin, end))))
    heard.outputs.append(heard.processor.finish())
    return heard


def names(record):
    return [feature["name"] for feature in record["features"]]
