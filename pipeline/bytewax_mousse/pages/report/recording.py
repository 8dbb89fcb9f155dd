"""Collects a backtest's outputs, in memory that grows with its entities and not with their rows."""

import threading
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from bytewax_mousse.display.groups import IncidentIndex
from bytewax_mousse.display.read_back import Json
from bytewax_mousse.pages.points import by_entity, usable
from bytewax_mousse.pages.rejects import RejectTally
from bytewax_mousse.pages.report.history import ColumnFile, History
from bytewax_mousse.pages.report.ranking import RankedEntity, Ranking
from bytewax_mousse.pages.report.spool import Chunk, Spool
from bytewax_mousse.partition.cadence import Cadence
from bytewax_mousse.partition.events import Observations
from mousse_connectors.schemas import Outputs

_ENDED_KEPT = 50_000


class Absence(NamedTuple):
    last_time: float  # In milliseconds.
    seconds: float
    is_silent: bool  # Or else it is idle.


class Recording:
    """A context manager. Several threads may `add`, as long as each entity's rows come in order."""

    def __init__(self) -> None:
        self.ranking = Ranking()
        self.incident_index = IncidentIndex(_ENDED_KEPT)
        self.rejects = RejectTally()
        self._shifts: dict[str, int] = {}  # What turns an incident's `seq` into a row, by its id.
        self._cadences: defaultdict[tuple[str, int], Cadence] = defaultdict(Cadence)
        self._topics: dict[str, str] = {}  # The first of each name.
        self._lock = threading.Lock()
        self._files = ExitStack()
        self._spool = Spool()
        self._files.callback(self._spool.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def add(self, outputs: Outputs, observations: Observations | None = None) -> None:
        """`observations` go row for row with the residuals. Without them only scores are drawn."""
        with self._lock:
            self.rejects.add(outputs.rejects)
            outputs = self._told_apart(outputs)
            records = self.incident_index.add(outputs.incidents)
            fresh = {it["id"]: it for it in reversed(records) if it["id"] not in self._shifts}
            points, rows = self.ranking.add(outputs.residuals, outputs.changes, [*fresh.values()])
            for record, row in zip(fresh.values(), rows, strict=True):
                self._shifts[record["id"]] = row - record["seq"]
            cadence = self._cadences[outputs.topic, outputs.partition]
            cadence.add(points["entity"], points["time"] / 1000, usable(points))
            self._spool.append(Chunk.of(points, observations))

    def _told_apart(self, outputs: Outputs) -> Outputs:
        """One name in two topics is two entities, so the later one has its topic added."""
        topic, renamed = outputs.topic, {}
        for record in ("residuals", "changes", "incidents"):
            rows = getattr(outputs, record)
            coded = rows["entity"].dictionary_encode()
            given = coded.dictionary.to_pylist()
            names = [
                it if self._topics.setdefault(it, topic) == topic else f"{it} ({topic})"
                for it in given
            ]
            if names != given:
                column = pa.array(names).take(coded.indices)
                renamed[record] = rows.set_column(
                    rows.schema.get_field_index("entity"), "entity", column
                )
        return replace(outputs, **renamed)

    def incidents(self) -> list[Json]:
        """Each incident's last record, with its `onset_row`, `row` and `end_row`."""
        names = {"onset_seq": "onset_row", "seq": "row", "end_seq": "end_row"}
        return [
            each
            | {
                row: None if each[seq] is None else each[seq] + self._shifts.get(each["id"], 0)
                for seq, row in names.items()
            }
            for each in self.incident_index.incidents.values()
        ]

    def absences(self, least_silence: float) -> dict[int, Absence]:
        """The entities that are idle or silent at the end, by their numbers."""
        now = max((each.now for each in self._cadences.values()), default=0)
        found: dict[int, Absence] = {}
        present: set[int] = set()  # In some partition, since an entity may be in several.
        for cadence in self._cadences.values():
            seconds, is_idle, is_silent = cadence.absences(now, least=least_silence)
            times, is_absent = 1000 * cadence.entries["time"], is_idle | is_silent
            present.update(np.flatnonzero(np.isfinite(times) & ~is_absent).tolist())
            for number in np.flatnonzero(is_absent).tolist():
                own = Absence(round(times[number]), float(seconds[number]), bool(is_silent[number]))
                found[number] = max(own, found.get(number, own))
        return {number: each for number, each in found.items() if number not in present}

    def histories(self, entities: Iterable[RankedEntity]) -> dict[str, History]:
        """By name. They can be read while the recording is open."""
        file = ColumnFile()
        self._files.callback(file.close)
        chosen = {entity.number: entity for entity in entities if entity.rows}
        histories = {number: History(file, each.rows) for number, each in chosen.items()}
        for rows in self._spool:
            for number, places in by_entity(rows.points):
                if number in histories:
                    histories[number].add(rows, places)
        return {chosen[number].name: history for number, history in histories.items()}
