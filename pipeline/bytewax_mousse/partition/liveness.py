"""Which of a partition's entities have stopped reporting, for the heartbeat and the summary."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bytewax_mousse.partition.assemble.entity_slots import EntitySlots
from bytewax_mousse.partition.cadence import Cadence
from bytewax_mousse.partition.detect.models import Finding, ScoredRows
from bytewax_mousse.partition.detect.muting import Muting
from bytewax_mousse.partition.events import Departure
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import NO_TIME
from mousse_core.results import SPARSE

_DEPARTURES_KEPT = 200


class SilentEntity(NamedTuple):
    name: str
    time: float  # Of its last usable row, in seconds.
    seconds: float  # Since then.
    is_muted: bool


def is_muted(muting: Muting, name: str, time: float, seconds: float) -> bool:
    """Whether an entity is muted now, so many `seconds` after its last `time`."""
    return muting.is_muted(name, round(1e9 * (time + seconds)))


def least_silence(settings: InputSettings) -> float:
    """The shortest absence that can be a silence, in seconds. Events may pause for any time."""
    return (settings.span("silence") or 0) / 1e9 or (math.inf if settings.events else 0.0)


class Liveness:
    """It changes no output."""

    def __init__(self, entity_slots: EntitySlots, settings: InputSettings, muting: Muting) -> None:
        self.cadence = Cadence()
        self.least_silence = least_silence(settings)
        self.bucket = (settings.span("bucket") or 0) / 1e9
        self._departed: deque[str] = deque(maxlen=_DEPARTURES_KEPT)
        self._entity_slots, self._muting = entity_slots, muting

    def take(self, findings: list[Finding]) -> None:
        for finding in findings:
            if isinstance(finding, ScoredRows):
                slots, times = finding.row_meta.slots, finding.row_meta.times
                seconds = np.where(times == NO_TIME, np.nan, times / 1e9)
                self.cadence.add(slots, seconds, finding.result.status != SPARSE)
            elif isinstance(finding, Departure):
                self.cadence.forget(finding.slots)
                self._departed.extend(finding.entities)

    def departed(self) -> list[str]:
        """Some entities that were dropped and have not come back, the latest first."""
        names = reversed(self._departed.copy())
        return [name for name in names if self._entity_slots.slot(name) is None]

    def silent(self, now: float = -math.inf, waited: float = 0) -> list[SilentEntity]:
        """The silent entities, the latest to stop first. The arguments are those of `absences`."""
        absences = self.cadence.absences(now, waited, self.least_silence)
        names, times = self._entity_slots.names, self.cadence.entries["time"]
        found = [
            (name, float(times[slot]), float(absences.seconds[slot]))
            for slot in np.flatnonzero(absences.is_silent).tolist()
            if (name := names[slot]) is not None
        ]
        found.sort(key=lambda each: (each[2], each[0]))
        return [SilentEntity(*each, is_muted(self._muting, *each)) for each in found]
