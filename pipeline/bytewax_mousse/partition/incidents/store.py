"""Holds a partition's incidents in the tables that `row_scan` reads."""

from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.incidents.incident import IncidentInfo, TrackedIncident
from bytewax_mousse.partition.incidents.migration import from_format_2
from bytewax_mousse.partition.incidents.severity import BANDS, EDGES, MOST_FEATURES
from bytewax_mousse.partition.incidents.tables import (
    CLOCK,
    FEATURE,
    INCIDENT,
    NO_INCIDENT,
    OPEN,
    PLOT_POINTS,
    IncidentTables,
)
from bytewax_mousse.settings.incidents import IncidentSettings
from mousse_connectors.batches import NO_TIME

NEVER = int(np.iinfo(np.int64).max)

_NO_BANDS = np.zeros((0, MOST_FEATURES, PLOT_POINTS, 2), np.float32)


class IncidentStore:
    """Gives out each `TrackedIncident` as a view, which is valid until the next `add`."""

    def __init__(self, settings: IncidentSettings) -> None:
        self.table = IncidentTables(
            np.full(1, NO_INCIDENT, np.int64),
            np.zeros(0, INCIDENT),
            np.zeros((0, MOST_FEATURES), FEATURE),
            _NO_BANDS,
            np.array([(NO_TIME, -1, NO_TIME, NEVER)], CLOCK),
            settings.recover_rows,
            settings.settle_span(),
        )
        self._held: dict[int, tuple[IncidentInfo, NDArray[np.float32]]] = {}  # By place.
        self._free: list[int] = []

    def reserve(self, slots: int) -> None:
        if (held := len(self.table.places)) < slots:
            more = np.full(max(held, slots - held), NO_INCIDENT)
            self.table = self.table._replace(places=np.concatenate([self.table.places, more]))

    def keep_bands(self) -> None:
        """From now on, plots have room for expected ranges."""
        if len(self.table.bands) < len(self.table.incidents):
            shape = len(self.table.incidents), *_NO_BANDS.shape[1:]
            self.table = self.table._replace(bands=np.full(shape, np.nan, np.float32))

    def at(self, place: int) -> TrackedIncident:
        info, levels = self._held[place]
        table = self.table
        return TrackedIncident(place, info, table.incidents[place], table.features[place], levels)

    def of(self, slot: int) -> list[TrackedIncident]:
        """An entity's incidents, oldest first. Some may have ended."""
        found, place = [], int(self.table.places[slot])
        while place != NO_INCIDENT:
            found.append(self.at(place))
            place = int(found[-1].head["next"])
        return found

    def open_of(self, slot: int) -> list[TrackedIncident]:
        return [each for each in self.of(slot) if each.head["phase"] == OPEN]

    def add(self, slot: int, info: IncidentInfo, levels: NDArray[np.float32]) -> TrackedIncident:
        if not self._free:
            self._grow(len(self.table.incidents) // 4 + 1)
        place = self._free.pop()
        self._held[place] = info, levels
        incident = self.at(place)
        incident.head["slot"], incident.head["phase"] = slot, OPEN
        self._link(slot, [*self.of(slot), incident])
        return incident

    def remove(self, incident: TrackedIncident) -> None:
        slot, place = int(incident.head["slot"]), incident.place
        self._link(slot, [each for each in self.of(slot) if each.place != place])
        self.table.incidents[place], self.table.features[place] = 0, 0
        self.table.bands[place : place + 1] = np.nan
        del self._held[place]
        self._free.append(place)

    def adopt(self, slot: int, other: "IncidentStore") -> None:
        """Copy the incidents in slot 0 of another store."""
        self.reserve(slot + 1)
        for theirs in other.of(0):
            place = self.add(slot, theirs.info, theirs.levels).place
            self.table.incidents[place] = theirs.head
            self.table.features[place] = theirs.feature_rows
            self.table.incidents[["slot", "next"]][place] = slot, NO_INCIDENT
            if len(other.table.bands):
                self.keep_bands()
                self.table.bands[place] = other.table.bands[theirs.place]

    def _link(self, slot: int, incidents: list[TrackedIncident]) -> None:
        following = NO_INCIDENT
        for each in reversed(incidents):
            each.head["next"], following = following, each.place
        self.table.places[slot] = following

    def _grow(self, more: int) -> None:
        table, held = self.table, len(self.table.incidents)
        self._free = list(range(held, held + more))
        self.table = table._replace(
            incidents=_longer(table.incidents, more),
            features=_longer(table.features, more),
            bands=_longer(table.bands, more) if len(table.bands) else _NO_BANDS,
        )
        self.table.bands[held:] = np.nan

    def open(self, *fields: str) -> list[NDArray[Any]]:
        """The places of all open incidents, and then each of the named fields."""
        places = np.flatnonzero(self.table.incidents["phase"] == OPEN)
        return [places, *(self.table.incidents[name][places] for name in fields)]

    def all_open(self) -> list[TrackedIncident]:
        return self.in_order(self.open()[0].tolist())

    def in_order(self, places: Iterable[int]) -> list[TrackedIncident]:
        """In an order that does not depend on where they are kept."""
        found = map(self.at, places)
        return sorted(found, key=lambda it: (it.info.entity, it.info.opened_seq, it.info.id))

    def tally(self) -> dict[str, int]:
        """How many are open in each band, with the muted ones apart."""
        _, muted, next_band = self.open("muted", "next_band")
        kinds = np.where(muted, len(BANDS), np.searchsorted(EDGES, next_band))
        counts = np.bincount(kinds, minlength=len(BANDS) + 1).tolist()
        return dict(zip((*BANDS, "muted"), counts, strict=True))

    def save(self) -> tuple[dict[str, Any], dict[str, Any]]:
        slots = np.flatnonzero(self.table.places != NO_INCIDENT).tolist()
        places = np.array([each.place for slot in slots for each in self.of(slot)], np.int64)
        held = [self._held[place] for place in places.tolist()]
        heads = self.table.incidents[places]
        heads["next"] = 0
        owners, features = _in_use(heads)
        used = places[owners], features
        bands = self.table.bands[used] if len(self.table.bands) else _NO_BANDS[:, 0]
        levels = [np.zeros((2, 0), np.float32), *(levels for _, levels in held)]
        return {"incidents": msgspec.to_builtins([info for info, _ in held])}, {
            "incident_heads": heads,
            "incident_features": self.table.features[used],
            "incident_bands": bands if np.isfinite(bands).any() else bands[:0],
            "incident_levels": np.hstack(levels),
            "incident_widths": np.array([each.shape[1] for each in levels], np.int64),
            "incident_clock": self.table.clocks,
        }

    def restore(self, meta: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        if "incident_levels" not in arrays:
            meta, arrays = from_format_2(meta, arrays)
        heads, edges = arrays["incident_heads"].copy(), np.cumsum(arrays["incident_widths"])
        features = np.zeros((len(heads), MOST_FEATURES), FEATURE)
        features[_in_use(heads)] = arrays["incident_features"]
        clocks = arrays["incident_clock"].copy()
        self.table = self.table._replace(incidents=heads, features=features, clocks=clocks)
        if len(arrays["incident_bands"]):
            self.keep_bands()
            self.table.bands[_in_use(heads)] = arrays["incident_bands"]
        self.reserve(int(heads["slot"].max(initial=0)) + 1)
        for place, fields in enumerate(meta["incidents"]):
            levels = arrays["incident_levels"][:, edges[place] : edges[place + 1]].copy()
            self._held[place], slot = (IncidentInfo(**fields), levels), int(heads["slot"][place])
            self._link(slot, [*self.of(slot), self.at(place)])


def _in_use(heads: NDArray[Any]) -> tuple[NDArray[np.intp], ...]:
    return np.nonzero(np.arange(MOST_FEATURES) < heads["features"][:, None])


def _longer(rows: NDArray[Any], more: int) -> NDArray[Any]:
    longer = np.zeros((len(rows) + more, *rows.shape[1:]), rows.dtype)
    longer.reshape(-1).view(np.uint8)[: rows.nbytes] = rows.reshape(-1).view(np.uint8)
    return longer
