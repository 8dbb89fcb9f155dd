"""The input topics and their partitions as the dashboard hears of them, and why it may be blind.

Times are of the wall clock, in seconds, unless they are called event times.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.display.durations import duration
from bytewax_mousse.display.heartbeat import HEARTBEAT_SECONDS, Heartbeat, PartitionStatus, Pulse
from bytewax_mousse.partition.assemble.tables import blank_row, grown
from bytewax_mousse.partition.cadence import Absences, Cadence
from mousse_connectors.printable import safe

_HEARTBEAT_TIMEOUT = 3 * HEARTBEAT_SECONDS
_MOST_BEHIND = 60.0
_LEARNING_INTERVALS = 4  # For so long, a topic's pauses are taken from its entities' intervals.
_UNKNOWN_INTERVAL = 60.0  # While no entity has reported twice.
_OWN_PAUSES = 3  # An entity is waited for so many times as long as it last took.

_ARRIVAL = blank_row(time=("f8", math.nan), pause=("f8", 0))


class InputPartition:
    """One input partition. Each of its entities has a slot."""

    def __init__(self) -> None:
        self.cadence = Cadence()
        self.pulse = Pulse()
        self.status: PartitionStatus | None = None
        self.heartbeat = Heartbeat(topics={}, partitions=[])
        self.heartbeat_time = -math.inf
        self._arrivals = _ARRIVAL.copy()
        self._slots = 0
        self._free: list[int] = []

    def new_slot(self) -> int:
        if self._free:
            return self._free.pop()
        self._slots += 1
        self._arrivals = grown(self._arrivals, self._slots, _ARRIVAL)
        self.cadence.reserve(self._slots)
        return self._slots - 1

    def release(self, slot: int) -> None:
        self.cadence.forget(np.array([slot]))
        self._arrivals[slot] = _ARRIVAL[0]
        self._free.append(slot)

    def add(
        self,
        slots: NDArray[np.int64],
        event_times: NDArray[np.float64],
        usable: NDArray[np.bool_],
        now: float,
    ) -> None:
        self.cadence.add(slots, event_times, usable)
        if len(heard := slots[usable]):
            self.pulse.beat(now)
            self._arrivals["pause"][heard] = np.nan_to_num(now - self._arrivals["time"][heard])
            self._arrivals["time"][heard] = now

    def absences(self, topic: "InputTopic", now: float) -> Absences:
        """A partition that has stopped by itself goes by the clock of its topic."""
        event_time = topic.event_time if self.pulse.is_late(now) else -math.inf
        arrivals = grown(self._arrivals, len(self.cadence.entries), _ARRIVAL)
        since = np.fmax(arrivals["time"], topic.pulse.resumed)
        patience = np.maximum(_OWN_PAUSES * arrivals["pause"], self.pulse.patience())
        waited = (now - since - patience)[: len(self.cadence.entries)]
        least = self.status.least_silence if self.status else 0
        return self.cadence.absences(event_time, waited, math.inf if least is None else least)

    def trouble(self, now: float) -> str | None:
        """What the heartbeats show to be wrong. Output that still comes outweighs their lack."""
        if self.status is None or self.pulse.last > self.heartbeat_time + _HEARTBEAT_TIMEOUT:
            return None
        quiet = now - max(self.heartbeat_time, self.pulse.last)
        if self.heartbeat.is_last and self.pulse.last < self.heartbeat_time + HEARTBEAT_SECONDS:
            return "The service has been stopped"
        if quiet > _HEARTBEAT_TIMEOUT:
            return "The service does not answer"
        if self.heartbeat.outage:
            return f"The service is waiting: {safe(self.heartbeat.outage, 300)}"
        return "The service has fallen behind" if self.status.behind > _MOST_BEHIND else None


@dataclass(slots=True)
class InputTopic:
    name: str
    known_since: float
    sources: dict[int, InputPartition] = field(default_factory=dict)
    pulse: Pulse = field(default_factory=Pulse)
    rejection: str | None = None  # The reason of the latest reject, and when it came.
    rejection_time: float = -math.inf

    def source(self, partition: int) -> InputPartition:
        return self.sources.get(partition) or self.sources.setdefault(partition, InputPartition())

    @property
    def event_time(self) -> float:
        return max((each.cadence.now for each in self.sources.values()), default=-math.inf)

    def trouble(self, now: float) -> str | None:
        """Why none of its entities can be judged, if that is so."""
        name = safe(self.name.rpartition(".repartition.")[2])  # As its users know it.
        is_new = self.pulse.last == -math.inf
        buckets = [each.status.bucket for each in self.sources.values() if each.status]
        if is_new and buckets:  # The service has only just begun, or has a bucket to fill.
            if not Pulse(self.known_since).is_late(now, max(buckets)):
                return None
        elif not is_new and not self.pulse.is_late(now, max([self._interval(), *buckets])):
            return None
        span = "yet" if is_new else f"for {duration(1000 * round(now - self.pulse.last))}"
        if self.rejection_time > max(self.pulse.last + 1, now - _UNKNOWN_INTERVAL * _OWN_PAUSES):
            return (
                f"Nothing usable from {name} {span}: its messages are rejected ({self.rejection})"
            )
        return f"Nothing has come from {name} {span}"

    def _interval(self) -> float:
        """How often its entities report, while its own pauses are too few to tell.

        That says nothing of a replay, whose event times are far from the present.
        """
        entries = np.concatenate([each.cadence.entries for each in self.sources.values()])
        intervals = entries["interval"][entries["steps"] > 0]
        interval = float(np.median(intervals)) if len(intervals) else _UNKNOWN_INTERVAL
        reach = _LEARNING_INTERVALS * interval
        is_live = abs(self.pulse.last - entries["time"].max()) < reach
        return interval if is_live and self.pulse.last - self.pulse.first < reach else 0.0


class Inputs:
    def __init__(self) -> None:
        self.topics: dict[str, InputTopic] = {}
        self.latest: Heartbeat | None = None
        self._latest_time = -math.inf

    def topic(self, name: str, now: float) -> InputTopic:
        return self.topics.get(name) or self.topics.setdefault(name, InputTopic(name, now))

    def add_heartbeat(
        self, heartbeat: Heartbeat, now: float
    ) -> list[tuple[PartitionStatus | None, PartitionStatus]]:
        """Returns the statuses that are news, each after the one that it replaces."""
        if now >= self._latest_time:
            self.latest, self._latest_time = heartbeat, now
        news = []
        for status in heartbeat.partitions:
            source = self.topic(status.topic, now).source(status.partition)
            if now >= source.heartbeat_time:
                news.append((source.status, status))
                source.status, source.heartbeat, source.heartbeat_time = status, heartbeat, now
        return news

    def troubles(self, now: float) -> tuple[list[str], set[InputPartition]]:
        """The warnings to show, and the sources whose entities cannot be judged."""
        warnings: dict[str, None] = {}
        blind: set[InputPartition] = set()
        for topic in self.topics.values():
            own = {each: each.trouble(now) for each in topic.sources.values()}
            if self.latest and topic.name not in self.latest.topics and topic.trouble(now):
                blind.update(own)  # The service no longer reads it, which is no fault.
                continue
            warnings |= dict.fromkeys(filter(None, own.values()))
            blind.update(each for each, trouble in own.items() if trouble)
            if not (own and all(own.values())) and (trouble := topic.trouble(now)):
                warnings[trouble] = None
                blind.update(own)
        if self._lacks_a_process(now):
            warnings["Some of the service's processes do not answer"] = None
        return list(warnings), blind

    def _lacks_a_process(self, now: float) -> bool:
        """Whether a partition has never had a heartbeat, while the others' go on."""
        if not self.latest or now - self._latest_time > _HEARTBEAT_TIMEOUT:
            return False
        for name, partitions in self.latest.topics.items():
            topic = self.topic(name, now)
            heard = sum(each.status is not None for each in topic.sources.values())
            if heard < partitions and now - topic.known_since > _HEARTBEAT_TIMEOUT:
                return True
        return False
