"""Hosts with planted faults, and the incidents that a processor makes of them."""

from datetime import UTC, datetime

import msgspec
import numpy as np
import pyarrow as pa

from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.incidents import IncidentSettings
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Rows
from mousse_core import Config

START, STEP = 1_700_000_400, 60
METRICS = ["latency", "cpu", "memory", "disk", "errors", "requests"]
ONSET = 400
ARL = 1e6  # So that what is found is what was planted.


def host(rows, seed=0, width=6):
    """Noise of spread 1, and a load that all metrics share."""
    rng = np.random.default_rng(seed)
    return 100 + rng.normal(size=(rows, 1)) + rng.normal(size=(rows, width))


def outage(hosts=40):
    """Latency steps by 15 to 1,500 spreads, and on even hosts comes back after 60 rows."""
    sizes = np.random.default_rng(1).permutation(np.geomspace(15, 1500, hosts))
    fleet = {f"host-{number}": host(ONSET + 160, number) for number in range(hosts)}
    for number, values in enumerate(fleet.values()):
        values[ONSET : None if number % 2 else ONSET + 60, 0] += sizes[number]
    return fleet, dict(zip(fleet, sizes, strict=True))


def table(fleet):
    """In order of time. An entity sends nothing where its whole row is NaN."""
    values = np.concatenate(list(fleet.values()))
    names = METRICS + [f"m{column}" for column in range(len(METRICS), values.shape[1])]
    columns = {
        "entity": np.repeat(list(fleet), [len(each) for each in fleet.values()]),
        "time": START + STEP * np.concatenate([np.arange(len(each)) for each in fleet.values()]),
        **dict(zip(names, values.T, strict=True)),
    }
    return pa.record_batch(columns).filter(~np.isnan(values).all(axis=1)).sort_by("time")


def at(row):
    return datetime.fromtimestamp(START + STEP * row, UTC)


def rules(**settings):
    return msgspec.convert(settings, IncidentSettings)


def outputs(fleet, mapping=None, **settings):
    mapping, rows = InputSettings(**mapping or {}), table(fleet)
    processor = Processor("in", 0, mapping, Config(arl=ARL), incidents=rules(**settings))
    return processor.process(Rows("in", 0, np.arange(len(rows)), rows))


def steps(fleet, mapping=None, **settings):
    return outputs(fleet, mapping, **settings).incidents.to_pylist()


def latest(records):
    return list({record["id"]: record for record in records}.values())


def stepped(rows, until=None, size=50, columns=0, width=6):
    values = host(rows, width=width)
    values[ONSET:until, columns] += size
    return values


def window(start, end, **more):
    return [{"start": at(start), "end": at(end), **more}]


class Running:
    """A processor that is fed a fleet up to a row at a time, and may be told things in between."""

    def __init__(self, fleet, mapping=None, **settings):
        self.rows, self.records = table(fleet), []
        mapping = InputSettings(**mapping or {})
        self.processor = Processor("in", 0, mapping, Config(arl=ARL), incidents=rules(**settings))

    def until(self, row):
        end = int(np.searchsorted(self.rows["time"].to_numpy(), START + STEP * row))
        return self._note(self.processor.process(Rows("in", 0, np.arange(end), self.rows[:end])))

    def tell(self, command):
        return self._note(self.processor.apply(command))

    def restart(self, mapping=None, **settings):
        """With the saved settings, but for those that are given."""
        self.processor = Processor.from_bytes(
            self.processor.to_bytes(),
            None if mapping is None else InputSettings(**mapping),
            incidents=rules(**settings) if settings else None,
        )

    def _note(self, made):
        self.records += (new := made.incidents.to_pylist())
        return new
