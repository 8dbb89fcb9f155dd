"""The scenario of routers: a fleet's polls as JSON messages, with faults at known rows."""

import time
from collections.abc import Iterator

import msgspec
import numpy as np
import pyarrow as pa
from rich.console import RenderableType
from rich.text import Text

from bytewax_mousse.demo.scenario import LATER_STEP_SECONDS
from bytewax_mousse.demo.scorecard import Scorecard
from bytewax_mousse.display.read_back import OutputRecords
from bytewax_mousse.partition.events import Observations
from mousse_core.evaluate.scoring import LabelledSpan
from mousse_core.simulate import Planted
from mousse_core.simulate.routers import POLL_SECONDS, router_fleet

ROUTERS = 12
FAULTS = 6
_LOOPED_POLLS = 30
_OUTAGE_DEGREES = 25
_BLACK_HOLE = 2 / 3  # The simulator's loses a quarter, which can be missed. This makes it half.
_POLLS_A_SECOND = 20
# A short demo runs faster, to leave time for learning; a long one slower, to bound its memory.
_FEWEST_POLLS, _MOST_POLLS = 400, 12_000


class Routers:
    """A step is one poll."""

    title, topic, settings, history = "Simulated routers", "telemetry", "", 1

    def __init__(self, seconds: float, seed: int) -> None:
        self.steps = self.last_shown = int(
            np.clip(seconds * _POLLS_A_SECOND, _FEWEST_POLLS, _MOST_POLLS)
        )
        self.fleet = router_fleet(ROUTERS, self.steps, faults=FAULTS, seed=seed)
        self.names = next(iter(self.fleet.values())).names
        for stream in self.fleet.values():
            for fault in stream.planted:
                if fault.what == "black hole":
                    stream.values[fault.row :, list(fault.features)] *= _BLACK_HOLE
        # The healthy routers share an outage: the air conditioning of their hall fails for a while.
        self.hall = [router for router, stream in self.fleet.items() if not stream.planted]
        self.outage = range(round(0.55 * self.steps), round(0.75 * self.steps))
        heat = self.names.index("temperature_c")
        for router in self.hall:
            self.fleet[router].values[self.outage, heat] += _OUTAGE_DEGREES
            self.fleet[router].planted.append(Planted(self.outage.start, (heat,), "hot hall"))
        self._start = (int(time.time()) // POLL_SECONDS - self.steps) * POLL_SECONDS
        self.scorecard = Scorecard(self.fleet, self.hall, self.outage)
        self.steps_done = self._observations = self._rejects = 0

    def introduction(self) -> Iterator[str]:
        yield f"{ROUTERS} simulated routers, {len(self.names)} metrics each"
        yield f"{self.steps:,} polls, with gaps."
        yield f"{FAULTS} routers will break for good. The others share an outage, and recover."

    def messages(self, step: int) -> Iterator[tuple[bytes, bytes]]:
        """A key and a value per router, with null for a gap. One poll adds a broken message.

        After the last poll the fleet goes on as it is, by going back and forth over its last rows.
        """
        last, beyond = self.steps - 1, max(step - (self.steps - 1), 0)
        row = min(step, last) - abs((beyond + _LOOPED_POLLS) % (2 * _LOOPED_POLLS) - _LOOPED_POLLS)
        now = self._start + min(step, last) * POLL_SECONDS + beyond * LATER_STEP_SECONDS
        for router, stream in self.fleet.items():
            metrics = dict(zip(self.names, stream.values[row].tolist(), strict=True))
            value = msgspec.json.encode({"time": now, **metrics})
            yield router.encode(), value
        if step == self.steps // 8:
            yield router.encode(), value[: len(value) // 2]

    def planted_at(self, step: int) -> Iterator[Text]:
        return self.scorecard.planted_at(step)

    def follow(self, records: OutputRecords) -> Iterator[Text]:
        match records.kind:
            case "residual":
                self._observations += len(records.rows)
                self.steps_done = self._observations // ROUTERS
            case "change":
                yield from map(self.scorecard.classify, records.rows.to_pylist())
            case "incident":
                yield from self.scorecard.follow(records.rows)
            case "reject":
                self._rejects += len(records.rows)

    def summary(self) -> Iterator[RenderableType]:
        yield self.scorecard.table(self.steps_done)
        yield ""
        yield Text(self.scorecard.verdict(self.steps_done), "bold")
        yield f"Broken messages, sent on purpose and set aside as rejects: {self._rejects}."

    def observations(self, residuals: pa.RecordBatch) -> Observations:
        rows = zip(residuals["entity"].to_pylist(), residuals["seq"].to_pylist(), strict=True)
        return Observations(
            values=np.array([self.fleet[router].values[seq] for router, seq in rows]).ravel(),
            starts=len(self.names) * np.arange(len(residuals) + 1),
            names=[self.names] * len(residuals),
        )

    def labels(self) -> dict[str, list[LabelledSpan]]:
        return self.scorecard.incidents
