"""The scenario of a card acquirer: single payments, with faults on the fourth day."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from bytewax_mousse.display.durations import duration
from bytewax_mousse.display.groups import IncidentIndex
from bytewax_mousse.display.read_back import Json, OutputRecords, milliseconds
from bytewax_mousse.display.sentences import what_happened
from mousse_core.simulate.payments import DAY, MONDAY, PaymentFault, acquirer

_MERCHANTS, _PER_MINUTE = 8, 6
_STEP = 5  # Minutes, as in a bucket.
_WEEK_STEPS = 7 * DAY // _STEP
_THURSDAY = 3 * DAY  # The forecast of volume needs two weekdays before it.
_OPEN_STEPS = 4  # The last buckets, which nothing closes.
_LATE_MINUTES = 30  # An incident that opens so long after a fault's end is still that fault's.
_MINUTE = 60_000
_START = int(MONDAY.astype(np.int64))

_SETTINGS = """
[input]
entity = ["merchant"]
events = true
event_name = "payments"
bucket = "5m"
include = ["amount"]
categories = ["result"]
rates = { approval = "result=approved" }
explain_by = ["issuer", "country", "channel"]
direction = { approval = "down" }
"""


class _Plant(NamedTuple):
    words: str
    fault: PaymentFault
    is_harmless: bool = False

    def explains(self, incident: Json) -> bool:
        fault, minute = self.fault, (incident["time"] - _START) / _MINUTE
        is_own = fault.value in (incident["entity"], (incident["cause"] or "").partition("=")[2])
        return is_own and 0 <= minute - fault.start < fault.minutes + _LATE_MINUTES


def _at(hour: float) -> int:
    return _THURSDAY + round(60 * hour)


_PLANTS = (
    _Plant(
        "a sale triples volume", PaymentFault("sale", "merchant", "shop-04", _at(10), 300, 3), True
    ),
    _Plant("card testing", PaymentFault("card_testing", "merchant", "shop-05", _at(11), 15, 20)),
    _Plant(
        "an issuer times out",
        PaymentFault("declines", "issuer", "bank-02", _at(12.5), 45, 0.95, "timeout"),
    ),
    _Plant(
        "one huge payment",
        PaymentFault("big_ticket", "merchant", "shop-07", _at(14), 60, 9500),
        True,
    ),
    _Plant("payments stop", PaymentFault("stop", "merchant", "shop-02", _at(15.5), 300)),
    _Plant(
        "a quarter is declined", PaymentFault("declines", "merchant", "shop-01", _at(17), DAY, 0.25)
    ),
)


class Payments:
    title, topic, settings = "Simulated payments", "payments", _SETTINGS
    history, steps = _at(9.5) // _STEP, _at(19.5) // _STEP
    last_shown = steps - _OPEN_STEPS

    def __init__(self, seed: int) -> None:
        faults = [plant.fault for plant in _PLANTS]
        columns = acquirer(7, _MERCHANTS, faults, per_minute=_PER_MINUTE, seed=seed)
        times = columns["time"].astype(np.int64)
        edges = np.searchsorted(times, _START + _STEP * _MINUTE * np.arange(_WEEK_STEPS + 1))
        self._payments = pa.table(columns | {"time": times})
        self._rows = list(pairwise(edges.tolist()))
        self._incident_index = IncidentIndex()
        self._found: dict[_Plant, Json] = {}
        self._announced: set[str] = set()
        self._others: set[str] = set()  # Incidents that nothing planted explains.
        self.steps_done = 0

    def introduction(self) -> Iterator[str]:
        total = self._rows[self.steps - 1][1]
        yield f"A simulated card acquirer: {total:,} payments at {_MERCHANTS} merchants"
        yield "After three days of history come four faults, and two harmless events."

    def messages(self, step: int) -> Iterator[tuple[bytes, bytes]]:
        """After a week, the same week comes again."""
        weeks, step = divmod(step, _WEEK_STEPS)
        first, stop = self._rows[step]
        for payment in self._payments[first:stop].to_pylist():
            payment["time"] += weeks * _WEEK_STEPS * _STEP * _MINUTE
            yield payment["merchant"].encode(), msgspec.json.encode(payment)

    def planted_at(self, step: int) -> Iterator[Text]:
        for words, fault, _ in _PLANTS:
            if fault.start // _STEP == step:
                yield _line("planted", "yellow", fault.value, fault.start, Text(words, "dim"))

    def follow(self, records: OutputRecords) -> Iterator[Text]:
        if records.kind == "residual":
            latest = pc.max(milliseconds(records.rows["time"])).as_py()
            self.steps_done = max(self.steps_done, (latest - _START) // (_STEP * _MINUTE) + 1)
        elif records.kind == "incident":
            for incident in self._incident_index.add(records.rows):
                if incident["state"] == "open" and incident["id"] not in self._announced:
                    yield from self._judge(incident)

    def _judge(self, incident: Json) -> Iterator[Text]:
        """A minor incident is told only if it is a fault's."""
        plants = [each for each in _PLANTS if each.explains(incident)]
        plant = min(plants, key=lambda each: each.is_harmless, default=None)
        if plant and not plant.is_harmless:
            verdict = ("also", "green") if plant in self._found else ("found", "bold green")
        elif incident["band"] != "minor":
            verdict = "false alarm", "bold red"
            self._others.add(incident["id"])
        else:
            return
        self._announced.add(incident["id"])
        if plant and incident["time"] <= self._found.get(plant, incident)["time"]:
            self._found[plant] = incident  # The earliest, though partitions are read in any order.
        minute = (incident["time"] - _START) // _MINUTE + _STEP
        yield _line(*verdict, incident["entity"], minute, Text(what_happened(incident)))

    def summary(self) -> Iterator[RenderableType]:
        reached = [it for it in _PLANTS if it.fault.start < _STEP * self.steps_done]
        table = Table("Where", "What", "At", "Result", box=None)
        for plant in reached:
            table.add_row(
                plant.fault.value, plant.words, _clock(plant.fault.start), self._result(plant)
            )
        yield table
        yield ""
        for group in self._incident_index.groups():
            if group.cause and len(group.members) > 1:
                yield Text(f"One group: {group.title(_MERCHANTS)}", "bold cyan")
        faults = [plant for plant in reached if not plant.is_harmless]
        found = sum(plant in self._found for plant in faults)
        yield Text(
            f"Found {found} of {len(faults)} planted faults. "
            f"False alarms that were major or critical: {len(self._others)}.",
            "bold",
        )

    def _result(self, plant: _Plant) -> Text:
        incident = self._found.get(plant)
        if plant.is_harmless:
            return Text("false alarm", "bold red") if incident else Text("nothing major", "green")
        if not incident:
            return Text("missed", "bold red")
        # A bucket is dated by its start, and judged at its end.
        delay = incident["time"] + _STEP * _MINUTE - _START - plant.fault.start * _MINUTE
        return Text(f"found after {duration(delay)}", "green")

    def observations(self, residuals: pa.RecordBatch) -> None:
        """The service makes the buckets, and its incidents hold their own plots."""

    def labels(self) -> None:
        """Labels count rows, and an empty bucket has none."""


def _clock(minute: int) -> str:
    return f"{(MONDAY + minute * _MINUTE).item():%a %H:%M}"


def _line(verdict: str, style: str, who: str, minute: int, detail: Text) -> Text:
    return Text.assemble((f"{verdict:<11}", style), f" {who}  {_clock(minute)}  ", detail)
