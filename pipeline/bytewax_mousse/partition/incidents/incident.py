"""One incident: its description, its numbers in the tables, and the records made of both."""

from dataclasses import dataclass, field
from math import isfinite, nan
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.incidents import normal, severity
from bytewax_mousse.partition.incidents.recent import RecentSample
from bytewax_mousse.partition.incidents.row_scan import (
    ERRATIC,
    FIRST_UPDATE,
    FROZEN,
    MISSING,
    MOVED,
    NEW,
)
from mousse_connectors.batches import NO_TIME
from mousse_core import Feature

Record: TypeAlias = dict[str, Any]

_PLOTTED_FEATURES = 3
_FAULTS = {"frozen": FROZEN, "erratic": ERRATIC, "silence": MISSING, "new": NEW}  # By kind.
_WORDS = {FROZEN: "frozen", ERRATIC: "erratic", MISSING: "missing", NEW: "new"}
_STUCK = (FROZEN, MISSING, NEW)
_JITTER_AT_FIRST = 2  # As a multiple of `most_jitter`. It takes some 20 calm rows to fall below 1.


class ChangeContext(NamedTuple):
    """What is known of an entity when a change of that `kind` comes."""

    kind: str
    since: tuple[int, int]  # The onset's row and time.
    sample: RecentSample  # Recent rows, to plot and to compare with.
    expected_ranges: RecentSample  # For the same rows: each feature's low and high in turn.
    lows: NDArray[np.float64]  # The expected ranges at the change's own row, or empty.
    highs: NDArray[np.float64]

    def expected_range(self, index: int) -> tuple[float, float]:
        known = index < len(self.lows)
        return (float(self.lows[index]), float(self.highs[index])) if known else (nan, nan)


@dataclass(slots=True)
class IncidentInfo:
    """The parts of an incident that the compiled pass does not need.

    `names` go with the incident's rows of the feature table. The fields are saved by name.
    """

    id: str
    entity: str
    kind: str
    onset_seq: int
    onset_time: int
    names: list[str]
    tags: dict[str, str] = field(default_factory=dict)
    changes: int = 0
    revision: int = 0
    severity: float = 0.0
    silent_since: int = int(NO_TIME)
    in_window: bool = False  # Whether that silence lies in a maintenance window.


class TrackedIncident(NamedTuple):
    info: IncidentInfo
    head: Any
    feature_rows: NDArray[Any]

    @property
    def features(self) -> NDArray[Any]:
        return self.feature_rows[: self.head["features"]]

    def begin_plot(self, sample: RecentSample) -> None:
        points = self.head["points"] = self.head["fixed_points"] = len(sample.seq)
        self.head["plot_seq"][:points], self.head["plot_time"][:points] = sample.seq, sample.time
        self.head["stride"] = 1

    def tracked(self, column: int) -> Any | None:
        columns = self.features["column"].tolist()
        return self.feature_rows[columns.index(column)] if column in columns else None

    def track(self, feature: Feature, name: str, context: ChangeContext) -> None:
        """Follow a feature from the onset on."""
        self.head["end_seq"] = -1
        fault, sample = _FAULTS.get(context.kind, MOVED), context.sample
        size = max(normal.spreads_moved(feature), severity.STUCK * (fault in _STUCK))
        expected_range = context.expected_range(feature.index)
        slack = normal.slack(feature, expected_range, context.kind) if fault == MOVED else nan
        if (known := self.tracked(feature.index)) is not None:
            if known["fault"] == fault or (known["fault"] == MOVED and not known["calm"]):
                known["calm"] = 0
                if context.kind == "calendar" and np.isnan(known["slack"]):
                    _use_expected_range(known, expected_range, slack)
                return
            place = self.features["column"].tolist().index(feature.index)
        elif (place := self._place_for(size)) < 0:
            return
        self.info.names[place : place + 1] = [name]
        self.feature_rows[place] = 0
        values, entry = sample.column(feature.index), self.feature_rows[place]
        before = values[sample.seq < self.info.onset_seq]
        entry["column"], entry["fault"], entry["calm"] = feature.index, fault, 0
        entry["since_seq"], entry["since_time"] = context.since
        if fault != NEW:  # For a new series, normal is 0 or no value.
            entry["low"], entry["high"] = normal.normal_range(feature, before)
        entry["band"] = expected_range
        _use_expected_range(entry, expected_range, slack)
        entry["most_jitter"] = normal.most_jitter(feature, before) if fault == ERRATIC else 0
        entry["jitter"] = _JITTER_AT_FIRST * entry["most_jitter"]
        entry["expected"] = entry["origin"] = feature.expected
        entry["spread"] = feature.spread
        entry["share"] = feature.share
        entry["farthest"] = entry["latest"] = feature.observed
        entry["move"] = entry["unreturned"] = feature.observed - feature.expected
        entry["severity"] = size
        entry["plot"] = np.nan
        seqs, column = self.head["plot_seq"][: self.head["points"]], feature.index
        lines = (
            sample.at(seqs, column),
            *(context.expected_ranges.at(seqs, 2 * column + end) for end in (0, 1)),
        )
        with np.errstate(over="ignore", invalid="ignore"):
            entry["plot"][: len(seqs)] = np.transpose(lines) - feature.expected

    def _place_for(self, size: float) -> int:
        """A place in the table for a feature of this severity, or -1 if there is none.

        If no place is free, it is that of a feature which is recovering or less severe.
        """
        if self.head["features"] < severity.MOST_FEATURES:
            self.head["features"] += 1
            return int(self.head["features"]) - 1
        sizes = np.where(self.feature_rows["calm"], 0, self.feature_rows["severity"])
        return int(sizes.argmin()) if sizes.min() < size else -1

    def is_back(self, feature: Feature, context: ChangeContext) -> bool:
        """Whether a feature that a later change names has only returned to its old level."""
        sample, known = context.sample, self.tracked(feature.index)
        before = sample.column(feature.index)[sample.seq < self.info.onset_seq]
        if context.kind == "frozen":
            return normal.was_constant(before) and feature.observed in before
        low, high = context.expected_range(feature.index)
        if known is not None and known["slack"] >= 0 and low <= high:
            return bool(low - known["slack"] <= feature.observed <= high + known["slack"])
        if low <= feature.observed <= high and not low <= feature.expected <= high:
            return True
        if known is None or known["fault"] in (MISSING, NEW):
            return normal.is_as_before(feature, sample.column(feature.index))
        if known["fault"] == FROZEN and feature.observed != known["farthest"]:
            return True
        return any(
            known["low"] <= feature.observed - by <= known["high"] for by in (0, known["drift"])
        )

    def record(self, state: str, offset: int, time: int | None = None) -> Record:
        """The incident's next output record, without the topic and the partition.

        `time` defaults to that of its last row.
        """
        info, head, features = self.info, self.head, self.features
        worst = max(info.severity, severity.SILENT * head["silent"], *features["severity"])
        info.severity = float(worst)
        head["next_band"] = severity.next_edge(info.severity)
        head["next_update"] = max(FIRST_UPDATE, 1 << int(head["age"]).bit_length())
        info.revision += 1
        time = int(head["time"]) if time is None else time
        end = (None, None) if state == "open" else (int(head["seq"]), _known(time))
        if state == "recovered" and head["end_seq"] >= 0:
            end = int(head["end_seq"]), _known(head["end_time"])
        seqs, times = (head[name][: head["points"]].tolist() for name in ("plot_seq", "plot_time"))
        behind = seqs[-1:] != [head["seq"]]  # The plot always ends on the latest row.
        seqs, times = seqs + [int(head["seq"])] * behind, times + [int(head["time"])] * behind
        order = np.argsort(-features["severity"], kind="stable").tolist()
        return {
            "id": info.id,
            "offset": offset,
            "entity": info.entity,
            "revision": info.revision,
            "state": state,
            "severity": info.severity,
            "band": severity.band(info.severity),
            "muted": bool(head["muted"]),
            "kind": "silence" if head["silent"] else info.kind,
            "changes": info.changes,
            "seq": int(head["seq"]),
            "time": _known(time),
            "onset_seq": info.onset_seq,
            "onset_time": _known(info.onset_time),
            "end_seq": end[0],
            "end_time": end[1],
            "features": [
                self._feature(place, behind, rank < _PLOTTED_FEATURES)
                for rank, place in enumerate(order)
            ],
            "plot_seq": seqs,
            "plot_seconds": [None if each == NO_TIME else each / 1e9 for each in times],
            "tags": info.tags,
            "also_open": [],
        }

    def _feature(self, place: int, behind: bool, plotted: bool) -> Record:
        entry = self.feature_rows[place]
        expected, latest = float(entry["expected"]), float(entry["latest"])
        lines: list[list[float | None]] = [[], [], []]
        if plotted and entry["fault"] not in (MISSING, NEW):
            points = entry["plot"][: self.head["points"]].astype(np.float64) + entry["origin"]
            points = np.vstack([points, *[(latest, *entry["band"])] * behind])
            drawn = 3 if np.isfinite(points[:, 1]).any() else 1
            lines[:drawn] = [list(map(_finite, line)) for line in points.T[:drawn].tolist()]
        return {
            "name": self.info.names[place],
            "share": float(entry["share"]),
            "observed": _finite(entry["farthest"]),
            "expected": _finite(expected),
            "spread": _finite(entry["spread"]),
            "latest": _finite(latest),
            "fault": _fault(entry),
            **dict(zip(("plot", "plot_low", "plot_high"), lines, strict=True)),
        }


def _use_expected_range(entry: Any, expected_range: tuple[float, float], slack: float) -> None:
    entry["slack"] = slack
    if slack >= 0:
        entry["low"] = expected_range[0] - slack
        entry["high"] = expected_range[1] + slack
        entry["drift"] = 0


def _fault(entry: Any) -> str:
    if entry["fault"] == MOVED:
        return "up" if entry["farthest"] > entry["expected"] else "down"
    return _WORDS[int(entry["fault"])]


def _known(time: int) -> int | None:
    return None if time == NO_TIME else int(time)


def _finite(value: float) -> float | None:
    return float(value) if isfinite(value) else None
