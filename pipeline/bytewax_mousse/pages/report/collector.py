"""Collects a backtest's outputs, and writes them as one page."""

import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from bytewax_mousse.display.read_back import Json
from bytewax_mousse.pages.document import render
from bytewax_mousse.pages.points import by_entity
from bytewax_mousse.pages.records import RejectTally
from bytewax_mousse.pages.report.portrait import Portrait
from bytewax_mousse.pages.report.ranking import MOST_CHANGES, Entity, Ranking
from bytewax_mousse.pages.report.spool import Chunk, Spool
from bytewax_mousse.partition.events import Observations
from mousse_connectors.schemas import Outputs
from mousse_core.scoring import UNSCORED, Incident

MOST_LISTED = 20_000
MOST_CHARTED = 300


class Report:
    """Memory grows with the number of entities, and not with their rows.

    Use it as a context manager. Several threads may `add`, each entity's rows in their order.
    """

    def __init__(self, title: str) -> None:
        self._title = title
        self._lock = threading.Lock()
        self._ranking = Ranking()
        self._rejects = RejectTally()
        self._spool = Spool()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    def add(self, outputs: Outputs, observations: Observations | None = None) -> None:
        """`observations` go row for row with the residuals. Without them only scores are drawn."""
        with self._lock:
            self._rejects.add(outputs.rejects)
            points = self._ranking.add(outputs.residuals, outputs.changes)
            if observations is None:
                rows = len(points)
                chunk = Chunk(points, np.empty(0), np.zeros(rows, np.int64), [()] * rows)
            else:
                widths = np.diff(observations.starts)
                chunk = Chunk(points, observations.values, widths, observations.names)
            self._spool.append(chunk)

    def write(
        self,
        path: Path,
        labels: Mapping[str, Sequence[Incident]] | None = None,
        facts: Mapping[str, str] | None = None,
    ) -> None:
        """`labels` are known incidents by entity, and `facts` join the figures at the top."""
        ranking = self._ranking
        listed = ranking.leaders(MOST_LISTED)
        charts = self._charts(listed[:MOST_CHARTED])
        for entity in listed[:MOST_CHARTED]:
            charts[entity.number]["labels"] = [
                {"start": int(incident.start), "end": int(incident.end)}
                for incident in (labels or {}).get(entity.name, [])
                if incident.kind != UNSCORED
            ]
        figures = {
            "Changes": f"{ranking.changes:,}",
            "Entities changed": f"{ranking.changed_entities:,} of {len(ranking):,}",
            "Observations": f"{ranking.rows:,}",
            "Rejects": f"{self._rejects.total:,}",
        }
        data = {
            "facts": [*figures.items(), *(facts or {}).items()],
            "entities": [entity.json() | charts.get(entity.number, {}) for entity in listed],
            "charted": MOST_CHARTED,
            "rejects": self._rejects.json(),
            "omitted": self._omissions(),
        }
        path.write_bytes(render("report", self._title, data))

    def _charts(self, entities: list[Entity]) -> dict[int, Json]:
        portraits = {entity.number: Portrait(entity, len(entities)) for entity in entities}
        for rows in self._spool:
            for number, places in by_entity(rows.points):
                if number in portraits:
                    portraits[number].add(rows, places)
        return {number: portrait.json() for number, portrait in portraits.items()}

    def _omissions(self) -> str:
        cuts = []
        if len(self._ranking) > MOST_LISTED:
            cuts.append(f"the {MOST_LISTED:,} entities that rank highest")
        if self._ranking.changes > MOST_CHANGES:
            cuts.append(f"the {MOST_CHANGES:,} strongest changes")
        return f"Holds only {' and '.join(cuts)}" if cuts else ""
