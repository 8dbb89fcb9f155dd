"""Collects a backtest's outputs, and writes them as one page."""

import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from bytewax_mousse.display.groups import IncidentIndex
from bytewax_mousse.display.last_rows import LastRows
from bytewax_mousse.display.read_back import Json
from bytewax_mousse.pages.document import render
from bytewax_mousse.pages.incidents import ListLimits, card, evidence, listing, urgency
from bytewax_mousse.pages.points import by_entity
from bytewax_mousse.pages.rejects import RejectTally
from bytewax_mousse.pages.report.entity_charts import EntityCharts
from bytewax_mousse.pages.report.ranking import MOST_CHANGES, RankedEntity, Ranking
from bytewax_mousse.pages.report.spool import Chunk, Spool
from bytewax_mousse.partition.events import Observations
from mousse_connectors.schemas import Outputs
from mousse_core.evaluate.scoring import UNSCORED, LabelledSpan

MOST_LISTED = 20_000
MOST_CHARTED = 300
MOST_INCIDENTS, _MOST_PLOTTED = 5_000, 900
_LIST_LIMITS = ListLimits(groups=300, members=50)


class Report:
    """Collects outputs in memory that grows with the number of entities, and not with their rows.

    Use it as a context manager. Several threads may call `add`, as long as each entity's rows come
    in order.
    """

    def __init__(self, title: str) -> None:
        self._title = title
        self._lock = threading.Lock()
        self._ranking = Ranking()
        self._incident_index = IncidentIndex(most_ended=10 * MOST_INCIDENTS)
        self._last_rows = LastRows()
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
            self._last_rows.add(self._incident_index.add(outputs.incidents), outputs.residuals)
            points = self._ranking.add(outputs.residuals, outputs.changes)
            if observations is None:
                rows = len(points)
                chunk = Chunk(points, np.empty(0), np.zeros(rows, np.int64), [()] * rows)
            else:
                widths = np.diff(observations.starts)
                chunk = Chunk(
                    points,
                    observations.values,
                    widths,
                    observations.names,
                    observations.expected_range,
                )
            self._spool.append(chunk)

    def write(
        self,
        path: Path,
        labels: Mapping[str, Sequence[LabelledSpan]] | None = None,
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
        worst = sorted(self._incident_index.incidents.values(), key=urgency, reverse=True)
        entities = {each.name: each.json() | charts.get(each.number, {}) for each in listed}
        for incident in worst[:MOST_INCIDENTS]:
            if shown := entities.get(incident["entity"]):
                shown.setdefault("incidents", []).append(card(incident, self._last_rows.of))
        for incident in worst:
            if incident["state"] == "open" and incident["entity"] in entities:
                entities[incident["entity"]]["state"] = "muted" if incident["muted"] else "alarmed"
        figures = {
            "Incidents": f"{self._incident_index.total:,}",
            "Open at the end": f"{sum(each['state'] == 'open' for each in worst):,}",
            "Changes": f"{ranking.changes:,}",
            "Entities changed": f"{ranking.changed_entities:,} of {len(ranking):,}",
            "Observations": f"{ranking.rows:,}",
            "Rejects": f"{self._rejects.total:,}",
        }
        data = {
            "facts": [*figures.items(), *(facts or {}).items()],
            "entities": list(entities.values()),
            "incidents": listing(
                self._incident_index, lambda _: len(ranking), self._last_rows.of, _LIST_LIMITS
            ),
            "evidence": {each["id"]: evidence(each) for each in worst[:_MOST_PLOTTED]},
            "charted": MOST_CHARTED,
            "rejects": self._rejects.json(),
            "omitted": self._omissions(),
        }
        path.write_bytes(render("report", self._title, data))

    def _charts(self, entities: list[RankedEntity]) -> dict[int, Json]:
        entity_charts = {entity.number: EntityCharts(entity, len(entities)) for entity in entities}
        for rows in self._spool:
            for number, places in by_entity(rows.points):
                if number in entity_charts:
                    entity_charts[number].add(rows, places)
        return {number: charts.json() for number, charts in entity_charts.items()}

    def _omissions(self) -> str:
        cuts = []
        if len(self._ranking) > MOST_LISTED:
            cuts.append(f"the {MOST_LISTED:,} entities that rank highest")
        if self._ranking.changes > MOST_CHANGES:
            cuts.append(f"the {MOST_CHANGES:,} strongest changes")
        if self._incident_index.total > MOST_INCIDENTS:
            cuts.append(f"the {MOST_INCIDENTS:,} worst incidents")
        return f"Holds only {' and '.join(cuts)}" if cuts else ""
