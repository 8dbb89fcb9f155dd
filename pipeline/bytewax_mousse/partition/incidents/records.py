"""An incident's output records."""

from math import isfinite
from typing import Any, TypeAlias

import numpy as np

from bytewax_mousse.partition.incidents import severity
from bytewax_mousse.partition.incidents.incident import TrackedIncident
from bytewax_mousse.partition.incidents.store import IncidentStore
from bytewax_mousse.partition.incidents.tables import ERRATIC, FROZEN, MISSING, MOVED, NEW
from mousse_connectors.batches import NO_TIME

Record: TypeAlias = dict[str, Any]

_PLOTTED_FEATURES = 3
_NULL = np.array(None)
_WORDS = {FROZEN: "frozen", ERRATIC: "erratic", MISSING: "missing", NEW: "new"}


def next_record(
    store: IncidentStore,
    incident: TrackedIncident,
    state: str,
    offset: int,
    time: int | None = None,
) -> Record:
    """The incident's next record, without the topic and the partition.

    `time` defaults to that of its last row.
    """
    info, head, features = incident.info, incident.head, incident.features
    level = float(np.float32(head["severity"]))  # As it is written, so that the band agrees.
    head["next_band"] = severity.next_edge(level)
    with np.errstate(over="ignore", invalid="ignore"):
        features["told"] = np.abs(features["farthest"] - features["expected"])
    info.revision += 1
    time = int(head["time"]) if time is None else time
    end = (None, None) if state == "open" else (int(head["seq"]), known_time(time))
    if state == "recovered" and head["end_seq"] >= 0:
        end = int(head["end_seq"]), known_time(head["end_time"])
    seqs, times = (head[name][: head["points"]].tolist() for name in ("plot_seq", "plot_time"))
    order = np.argsort(-features["weight"], kind="stable").tolist()
    others = (it for it in store.open_of(int(head["slot"])) if it.place != incident.place)
    return {
        "id": info.id,
        "offset": offset,
        "entity": info.entity,
        "revision": info.revision,
        "state": state,
        "severity": level,
        "band": severity.band(level),
        "muted": bool(head["muted"]),
        "kind": "silence" if head["silent"] else info.kind,
        "changes": info.changes,
        "seq": int(head["seq"]),
        "time": known_time(time),
        "onset_seq": info.onset_seq,
        "onset_time": known_time(info.onset_time),
        "end_seq": end[0],
        "end_time": end[1],
        "features": [
            _feature(store, incident, index, rank < _PLOTTED_FEATURES)
            for rank, index in enumerate(order)
        ],
        "plot_seq": seqs,
        "plot_seconds": [None if each == NO_TIME else each / 1e9 for each in times],
        "relations": sorted(info.partners.items()) or None,
        "tags": info.tags,
        "also_open": [each.info.id for each in others],
    }


def _feature(store: IncidentStore, incident: TrackedIncident, index: int, plotted: bool) -> Record:
    entry, points = incident.feature_rows[index], incident.head["points"]
    lines: dict[str, list[float | None]] = {"plot": [], "plot_low": [], "plot_high": []}
    if plotted and entry["fault"] not in (MISSING, NEW):
        drawn, bands = [entry["line"][:points]], store.table.bands
        if len(bands) and np.isfinite(band := bands[incident.place, index, :points]).any():
            drawn += list(band.T)
        values = np.array(drawn, np.float64) + entry["origin"]
        # A plot is kept in float32, but must show the very value that is quoted.
        values[0, incident.head["plot_seq"][:points] == entry["farthest_seq"]] = entry["farthest"]
        known = np.isfinite(values)
        shown = values if known.all() else np.where(known, values.astype(object), _NULL)
        lines |= dict(zip(lines, shown.tolist(), strict=False))
    return {
        "name": incident.info.names[index],
        "share": float(entry["share"]),
        "observed": finite(entry["farthest"]),
        "expected": finite(entry["expected"]),
        "spread": finite(entry["spread"]),
        "latest": finite(entry["latest"]),
        "fault": _fault(entry),
        **lines,
    }


def _fault(entry: Any) -> str:
    if entry["fault"] == MOVED:
        return "up" if entry["farthest"] > entry["expected"] else "down"
    return _WORDS[int(entry["fault"])]


def known_time(time: int) -> int | None:
    return None if time == NO_TIME else int(time)


def finite(value: float) -> float | None:
    return float(value) if isfinite(value) else None
