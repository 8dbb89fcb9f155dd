"""The last row so far of each entity with an open incident, which tells how long it has lasted."""

from collections import defaultdict

import pyarrow as pa
import pyarrow.compute as pc

from bytewax_mousse.display.read_back import Json, in_milliseconds


class LastRows:
    """The last rows of one topic's entities."""

    def __init__(self) -> None:
        self._rows: dict[str, Json] = {}
        self._open: defaultdict[str, set[str]] = defaultdict(set)

    def add(self, incidents: list[Json], residuals: pa.RecordBatch) -> None:
        for record in incidents:
            entity = record["entity"]
            self._rows[entity] = record
            self._open[entity].add(record["id"])
            if record["state"] != "open":
                self._open[entity].remove(record["id"])
            if not self._open[entity]:
                del self._rows[entity], self._open[entity]
        if not self._rows:
            return
        with_incident = pc.is_in(residuals["entity"], pa.array(list(self._rows), pa.string()))
        rows = residuals.select(["entity", "seq", "time"]).filter(with_incident)[::-1]
        latest = pc.index_in(pc.unique(rows["entity"]), rows["entity"])
        self._rows |= {row["entity"]: row for row in in_milliseconds(rows.take(latest))}

    def of(self, incident: Json) -> Json | None:
        return self._rows.get(incident["entity"])
