"""Known incidents, read from a file, and the score of a backtest against them."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from bytewax_mousse.backtest.input_file import listing
from bytewax_mousse.errors import UsageError
from bytewax_mousse.settings import Settings
from mousse_connectors import zones
from mousse_connectors.batches import NO_TIME, Rows
from mousse_connectors.files.findings import BadLine, Findings
from mousse_connectors.files.reading import FileRequest, open_file
from mousse_connectors.files.settings import FileSettings
from mousse_connectors.formats.record import to_label
from mousse_connectors.times import TimeError, lacks_zone, parse_time
from mousse_core.evaluate.scoring import UNSCORED, LabelledSpan, Score, score_alarms

_LEAST_EPOCH = 10**9  # The year 2001 in seconds. No entity has that many rows.


@dataclass(slots=True)
class Bound:
    """The start or the end of a label.

    It is given as a row number or as an instant. For an instant, `row` counts the earlier rows as
    they go by.
    """

    row: int = 0
    instant: int | None = None


@dataclass(frozen=True, slots=True)
class _Label:
    start: Bound
    end: Bound | None
    kind: str

    def incident(self) -> LabelledSpan:
        end = self.end.row if self.end else 0
        return LabelledSpan(self.start.row, max(end, self.start.row + 1), self.kind)


class Labels:
    """Known incidents, from a table with `start` and optionally `entity`, `end` and `kind`.

    `start` and `end` are times, or row numbers from 0 within the entity, and `end` is exclusive. A
    label with no entity applies to every entity.
    """

    def __init__(self, path: Path, settings: Settings) -> None:
        self._path = path
        self._given: dict[str | None, list[_Label]] = defaultdict(list)
        self._labels: dict[str, list[_Label]] = {}
        self._rows: Counter[str] = Counter()
        self._alarms: dict[float, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for number, (fields, settled) in enumerate(self._records(settings), 1):
            try:
                self._given[to_label(fields.get("entity"))].append(
                    _label(fields, settled, settings.input.time_zone)
                )
            except ValueError as error:
                raise UsageError(f"{path}: label {number}: {error}") from None

    def add_residuals(self, residuals: pa.RecordBatch) -> None:
        """Count each entity's rows, which also turns the labels' times into row numbers."""
        coded = residuals["entity"].dictionary_encode()
        codes = coded.indices.to_numpy()
        times = residuals["time"].cast(pa.int64()).fill_null(NO_TIME).to_numpy()
        counts = np.bincount(codes)
        by_entity = np.split(times[np.argsort(codes, kind="stable")], np.cumsum(counts)[:-1])
        for entity, own in zip(coded.dictionary.to_pylist(), by_entity, strict=False):
            self._rows[entity] += len(own)
            for label in self._of(entity):
                for bound in (label.start, label.end):
                    if bound and bound.instant is not None:
                        bound.row += int(np.count_nonzero(own < bound.instant))

    def add_alarms(self, arl: float, changes: pa.RecordBatch) -> None:
        """Take the alarms of the run at `arl`."""
        alarms = self._alarms[arl]
        for change in changes.select(["entity", "seq"]).to_pylist():
            alarms[change["entity"]].append(change["seq"])

    def incidents(self) -> dict[str, list[LabelledSpan]]:
        """For each entity, the known incidents that start within its rows."""
        return {
            entity: [label.incident() for label in labels if label.start.row < self._rows[entity]]
            for entity, labels in self._labels.items()
        }

    def score(self, arl: float) -> Score:
        incidents, alarms = self.incidents(), self._alarms[arl]
        scores = (
            score_alarms(alarms.get(entity, []), incidents.get(entity, []), rows)
            for entity, rows in self._rows.items()
        )
        return sum(scores, Score())

    def missed(self, arl: float) -> list[tuple[str, LabelledSpan]]:
        return [
            (entity, incident)
            for entity, incidents in sorted(self.incidents().items())
            for incident in incidents
            if incident.kind != UNSCORED
            and not score_alarms(self._alarms[arl].get(entity, []), [incident], 0).caught
        ]

    def warnings(self) -> Iterator[str]:
        """Warnings about the labels that the score leaves out."""
        if absent := sorted(name for name in self._given if name and name not in self._rows):
            yield f"{self._path} labels entities that the data lacks: {listing(absent)}"
        within = sum(map(len, self.incidents().values()))
        if beyond := sum(map(len, self._labels.values())) - within:
            yield f"{self._path}: {beyond:,} labels start after their entity's last row"

    def _of(self, entity: str) -> list[_Label]:
        given = self._given.get(entity, []) + self._given.get(None, [])
        if given and entity not in self._labels:
            self._labels[entity] = deepcopy(given)
        return self._labels.get(entity, [])

    def _records(self, settings: Settings) -> Iterator[tuple[dict[str, Any], bool | None]]:
        """Each label's fields, and whether the file's dates have the day first."""

        def refuse(lines: list[BadLine]) -> None:
            raise UsageError(f"{self._path}: {lines[0].reason}")

        encoding = None if _is_utf8(self._path) else settings.file.encoding
        request = FileRequest(
            self._path,
            FileSettings(pad_short_rows=True, serial_dates=False, encoding=encoding),
            is_name=lambda name: name.casefold() in ("entity", "kind"),
            time="start",
            day_first=settings.input.day_first,
            time_zone=settings.input.time_zone,
        )
        findings = Findings(note=lambda _: None, warn=lambda _: None, reject=refuse)
        with open_file(request, findings) as file:
            for batch in file.batches():
                names = batch.table.schema.names if isinstance(batch, Rows) else []
                folded = [name.casefold() for name in names]
                if not isinstance(batch, Rows) or "start" not in folded:
                    raise UsageError(f"{self._path} must be a table of entity, start, end and kind")
                for fields in batch.table.rename_columns(folded).to_pylist():
                    yield fields, file.day_first


def _is_utf8(path: Path) -> bool:
    """Labels are often typed in an editor, whatever the data was exported in."""
    try:
        return path.is_file() and bool(path.read_bytes().decode())
    except (OSError, UnicodeError):
        return False


def _label(fields: dict[str, Any], day_first: bool | None, zone: str | None) -> _Label:
    start, end = (
        None if fields.get(name) is None else parse_bound(fields[name], day_first, zone)
        for name in ("start", "end")
    )
    if start is None:
        raise ValueError("it has no start")
    alike = end and (end.instant is None) == (start.instant is None)
    if end and alike and (end.row, end.instant or 0) < (start.row, start.instant or 0):
        raise ValueError("it ends before it starts")
    return _Label(start, end, str(fields.get("kind") or "").lower())


def parse_bound(value: object, day_first: bool | None, zone: str | None) -> Bound:
    """A row number or a time. `zone` is that of a time that names none."""
    if isinstance(value, str) and value.isdecimal():
        value = int(value)
    if isinstance(value, int | float) and value < _LEAST_EPOCH:
        if value < 0 or value % 1:
            raise TimeError(f"{value} is not a row number")
        return Bound(row=int(value))
    instant = parse_time(value, day_first=day_first)
    if zone and lacks_zone(pa.array([str(value)]), None)[0]:
        instant = int(zones.readings(np.array([instant]), zone)[0][0])
    return Bound(instant=instant)
