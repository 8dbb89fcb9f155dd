"""One incident: its description, its numbers in the tables, and the features that it follows."""

from dataclasses import dataclass, field
from math import nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.detect.rules import FeatureRule
from bytewax_mousse.partition.incidents import normal, severity
from bytewax_mousse.partition.incidents.context import ChangeContext, Named
from bytewax_mousse.partition.incidents.recent import DENSE
from bytewax_mousse.partition.incidents.tables import (
    ERRATIC,
    FROZEN,
    MISSING,
    MOVED,
    NEW,
    NO_COLUMN,
    OPEN,
)
from mousse_connectors.batches import NO_TIME
from mousse_core import Feature

# A series is gone after so many rows without it: if it was in every row, and if it was not.
GONE_ROWS, _SPARSE_GONE_ROWS = 60, 1440
_CLEAR_SIZE = 1.0  # Neither noise nor routine goes a whole long-run range from what is expected.
_MASKED_SIZE = 1.5  # In long-run ranges. No change of load can hide a larger move.
_JITTER_AT_FIRST = 2  # As a multiple of `most_jitter`. It takes some 20 calm rows to fall below 1.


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
    opened_seq: int = 0
    names: list[str] = field(default_factory=list)
    partners: dict[str, list[str]] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)
    changes: int = 0
    revision: int = 0
    relapses: int = 0  # How many times in a row the same fault has come back.
    silent_since: int = int(NO_TIME)
    in_window: bool = False  # Whether that silence lies in a maintenance window.


class TrackedIncident(NamedTuple):
    """`levels` are the `usual_levels` of all the entity's features before the onset."""

    place: int
    info: IncidentInfo
    head: Any
    feature_rows: NDArray[Any]
    levels: NDArray[np.float32]

    @property
    def features(self) -> NDArray[Any]:
        return self.feature_rows[: self.head["features"]]

    @property
    def subjects(self) -> list[str]:
        """The features that a mute must match. A silence is about the whole entity."""
        return [] if self.head["silent"] else self.info.names

    def tracked(self, column: int) -> Any | None:
        columns = self.features["column"].tolist()
        return self.feature_rows[columns.index(column)] if column in columns else None

    def raise_to(self, least: float) -> None:
        self.head["severity"] = max(self.head["severity"], least)

    def track(self, named: Named, context: ChangeContext) -> None:
        """Follow a feature from the change's onset on."""
        feature, fault, rule = named.feature, context.fault, named.rule
        self.head["end_seq"] = -1
        ceiling = severity.CEILINGS[rule.max_band]
        # The user has asked to hear of series that stop.
        least = max(severity.FLOORS[rule.min_band], severity.FLOORS["major"] * (fault == MISSING))
        self.raise_to(min(least, ceiling))
        expected_range = context.expected_range(feature.index)
        slack = normal.slack(feature, expected_range, context.kind) if fault == MOVED else nan
        if (known := self.tracked(feature.index)) is not None:
            is_still_off = known["fault"] == MOVED and not known["calm"] and fault != MISSING
            if known["fault"] == fault or is_still_off:
                known["calm"] = 0
                if context.kind in normal.FORECAST_KINDS and np.isnan(known["slack"]):
                    _use_expected_range(known, expected_range, slack)
                return
            place = self.features["column"].tolist().index(feature.index)
        elif (place := self._place_for(named.weight)) < 0:
            return
        for replaced in self.info.names[place : place + 1]:
            self.info.partners.pop(replaced, None)
        self.info.names[place : place + 1] = [named.name]
        if named.partners:
            self.info.partners[named.name] = named.partners
        self.feature_rows[place] = 0
        values, entry = context.column(feature.index), self.feature_rows[place]
        before = values[context.seqs < context.since[0]]
        entry["column"], entry["fault"], entry["ceiling"] = feature.index, fault, ceiling
        entry["since_seq"], entry["since_time"] = context.since
        is_regular = np.isfinite(values[-DENSE:]).all()
        entry["patience"] = GONE_ROWS if is_regular else _SPARSE_GONE_ROWS
        if fault != NEW:  # For a new series, normal is 0 or no value.
            entry["low"], entry["high"] = normal.normal_range(feature, before)
        _use_expected_range(entry, expected_range, slack)
        if fault == ERRATIC:
            entry["most_jitter"] = normal.most_jitter(feature, before)
            entry["jitter"] = _JITTER_AT_FIRST * entry["most_jitter"]
        entry["expected"] = entry["origin"] = feature.expected
        entry["spread"], entry["share"] = feature.spread, feature.share
        entry["scale"], entry["is_count"], entry["weight"] = named[-3:]
        entry["farthest"] = entry["latest"] = feature.observed
        entry["farthest_seq"] = -1
        if fault in (MOVED, ERRATIC):
            entry["farthest"], entry["farthest_seq"] = context.farthest(feature)
            entry["latest"] = context.latest(feature).observed
        entry["move"] = entry["unreturned"] = feature.observed - feature.expected
        entry["is_clear"] = fault == MOVED and abs(entry["move"]) >= _CLEAR_SIZE * named.scale
        entry["is_clear"] &= context.kind != "duration"  # Its size is routine.
        # The load may yet carry a small move back into the range, with the fault still there.
        if fault == MOVED and not slack >= 0 and abs(entry["move"]) < _MASKED_SIZE * named.scale:
            rows = context.rows[:, 0]
            peer = normal.peer_of(feature, rows[context.seqs < context.since[0]], rows[-1])
            entry["peer"], entry["peer_slope"], entry["peer_intercept"], entry["peer_gap"] = peer
        entry["line"] = nan

    def obey(self, rules: list[FeatureRule]) -> None:
        """Take a new rule for each feature. A move that no longer matters is let go."""
        for entry, rule in zip(self.features, rules, strict=True):
            entry["ceiling"] = severity.CEILINGS[rule.max_band]
            if entry["fault"] == MOVED and not rule.matters(entry["farthest"], entry["expected"]):
                entry["column"], entry["patience"] = NO_COLUMN, 0
            else:
                self.raise_to(min(severity.FLOORS[rule.min_band], entry["ceiling"]))
        highest = max(self.features["ceiling"], default=severity.MOST_SEVERITY)
        if self.head["severity"] > highest and not self.head["silent"]:
            self.head["severity"], self.head["next_band"] = highest, 0  # So a record is due.

    def _place_for(self, weight: float) -> int:
        """A place in the table for a feature of this weight, or -1 if there is none.

        If no place is free, it is that of a feature which is recovering or weighs less.
        """
        if self.head["features"] < severity.MOST_FEATURES:
            self.head["features"] += 1
            return int(self.head["features"]) - 1
        weights = np.where(self.feature_rows["calm"], 0, self.feature_rows["weight"])
        return int(weights.argmin()) if weights.min() < weight else -1

    def is_back(self, feature: Feature, context: ChangeContext) -> bool:
        """Whether a feature that a later change names has only returned to its old level."""
        known = self.tracked(feature.index)
        if context.kind == "frozen":
            return normal.is_as_before(feature, self.levels, context.kind)
        low, high = context.expected_range(feature.index)
        if known is not None and known["slack"] >= 0 and low <= high:
            return bool(low - known["slack"] <= feature.observed <= high + known["slack"])
        if low <= feature.observed <= high and not low <= feature.expected <= high:
            return True
        if known is None or known["fault"] in (MISSING, NEW):
            return normal.is_as_before(feature, self.levels, context.kind)
        if known["fault"] == FROZEN and feature.observed != known["farthest"]:
            return True
        origin = float(known["origin"])
        is_nearer = min(origin, feature.expected) < feature.observed < max(origin, feature.expected)
        if is_nearer and known["fault"] == MOVED and self.head["phase"] == OPEN:
            return True
        return any(
            known["low"] <= feature.observed - by <= known["high"] for by in (0, known["drift"])
        )


def _use_expected_range(entry: Any, expected_range: tuple[float, float], slack: float) -> None:
    entry["slack"] = slack
    if slack >= 0:
        entry["low"] = expected_range[0] - slack
        entry["high"] = expected_range[1] + slack
        entry["drift"] = 0
