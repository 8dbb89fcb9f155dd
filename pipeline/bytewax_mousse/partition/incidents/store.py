"""Holds a partition's incidents, at most one per entity, in the tables that `row_scan` reads."""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble.tables import from_saved
from bytewax_mousse.partition.incidents.incident import IncidentInfo, TrackedIncident
from bytewax_mousse.partition.incidents.row_scan import (
    CLOCK,
    FEATURE,
    INCIDENT,
    NEVER,
    NO_INCIDENT,
    OPEN,
    IncidentTables,
)
from bytewax_mousse.partition.incidents.severity import BANDS, EDGES, MOST_FEATURES
from bytewax_mousse.settings.incidents import IncidentSettings
from mousse_connectors.batches import NO_TIME


class IncidentStore:
    """Gives out each `TrackedIncident` as a view, which is valid until the next `add`."""

    def __init__(self, settings: IncidentSettings) -> None:
        self.table = IncidentTables(
            np.full(1, NO_INCIDENT, np.int64),
            np.zeros(0, INCIDENT),
            np.zeros((0, MOST_FEATURES), FEATURE),
            np.array([(NO_TIME, -1, NO_TIME, NEVER)], CLOCK),
            settings.recover_rows,
            settings.settle_span(),
        )
        self._infos: dict[int, IncidentInfo] = {}
        self._free: list[int] = []

    def reserve(self, slots: int) -> None:
        if (held := len(self.table.places)) < slots:
            more = np.full(max(held, slots - held), NO_INCIDENT)
            self.table = self.table._replace(places=np.concatenate([self.table.places, more]))

    def get(self, slot: int) -> TrackedIncident | None:
        if (place := self.table.places[slot]) == NO_INCIDENT:
            return None
        return TrackedIncident(
            self._infos[slot], self.table.incidents[place], self.table.features[place]
        )

    def add(self, slot: int, info: IncidentInfo) -> TrackedIncident:
        self.remove(slot)
        if not self._free:
            held = len(self.table.incidents)
            self._free = list(range(held, 2 * held + 1))
            self.table = self.table._replace(
                incidents=np.pad(self.table.incidents, (0, held + 1)),
                features=np.pad(self.table.features, [(0, held + 1), (0, 0)]),
            )
        place = self.table.places[slot] = self._free.pop()
        self._infos[slot] = info
        self.table.incidents["slot"][place], self.table.incidents["phase"][place] = slot, OPEN
        return TrackedIncident(info, self.table.incidents[place], self.table.features[place])

    def remove(self, slot: int) -> None:
        if self._infos.pop(slot, None):
            place, self.table.places[slot] = int(self.table.places[slot]), NO_INCIDENT
            self.table.incidents[place], self.table.features[place] = 0, 0
            self._free.append(place)

    def open(self, *fields: str) -> list[NDArray[Any]]:
        """The named fields of all open incidents, as one array each."""
        is_open = self.table.incidents["phase"] == OPEN
        return [self.table.incidents[name][is_open] for name in fields]

    def all_open(self) -> list[TrackedIncident]:
        found = filter(None, map(self.get, self.open("slot")[0].tolist()))
        return sorted(found, key=lambda each: each.info.entity)

    def tally(self) -> dict[str, int]:
        """How many are open in each band, with the muted ones apart."""
        muted, next_band = self.open("muted", "next_band")
        kinds = np.where(muted, len(BANDS), np.searchsorted(EDGES, next_band))
        counts = np.bincount(kinds, minlength=len(BANDS) + 1).tolist()
        return dict(zip((*BANDS, "muted"), counts, strict=True))

    def save(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        slots = sorted(self._infos)
        places = self.table.places[slots]
        heads = self.table.incidents[places]
        owners, features = _in_use(heads)
        return {"incidents": msgspec.to_builtins([self._infos[slot] for slot in slots])}, {
            "incident_heads": heads,
            "incident_features": self.table.features[places[owners], features],
            "incident_clock": self.table.clocks,
        }

    def restore(self, meta: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        slots = arrays["incident_heads"]["slot"]
        self.reserve(int(slots.max(initial=0)) + 1)
        self.table.places[slots] = np.arange(len(slots))
        infos = (IncidentInfo(**fields) for fields in meta["incidents"])
        self._infos = dict(zip(slots.tolist(), infos, strict=True))
        features = np.zeros((len(slots), MOST_FEATURES), FEATURE)
        features[_in_use(arrays["incident_heads"])] = arrays["incident_features"]
        self.table = self.table._replace(
            incidents=from_saved(arrays["incident_heads"], np.zeros(1, INCIDENT)),
            features=features,
            clocks=arrays["incident_clock"].copy(),
        )


def _in_use(heads: NDArray[Any]) -> tuple[NDArray[np.intp], ...]:
    return np.nonzero(np.arange(MOST_FEATURES) < heads["features"][:, None])
