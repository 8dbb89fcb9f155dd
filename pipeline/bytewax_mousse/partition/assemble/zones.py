"""Each entity's time zone: the last that its records have named in `input.zone_field`."""

from functools import cache
from typing import Any
from zoneinfo import available_timezones

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bytewax_mousse.partition.compiled import compiled

_UNSEEN, _USUAL = -1, 0  # An entity with no record yet, and one that has named no zone.
_MOST_WARNINGS = 10


@cache
def _known() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones() - {"localtime"}}


def zone_called(text: str) -> str | None:
    """The IANA name that the text spells, in any letter case."""
    return _known().get(text.strip().casefold())


@compiled
def _assign_zones(
    held: NDArray[np.int16], slots: NDArray[np.int64], codes: NDArray[np.int16], until_move: bool
) -> int:
    for row in range(len(slots)):
        had = held[slots[row]]
        if codes[row] == _USUAL:
            codes[row] = max(had, _USUAL)
        if until_move and had != _UNSEEN and had != codes[row]:
            return row
        held[slots[row]] = codes[row]
    return len(slots)


class Zones:
    """The time zone of each slot, as a small number. Warnings collect in `notices`."""

    def __init__(self) -> None:
        self.notices: list[str] = []
        self._codes = {"": _USUAL}
        self._held = np.zeros(0, np.int16)
        self._unknown: set[str] = set()

    def __len__(self) -> int:
        return len(self._codes)

    def codes(self, labels: pa.Array) -> NDArray[np.int16]:
        coded = labels.fill_null("").dictionary_encode()
        codes = np.array(list(map(self._code, coded.dictionary.to_pylist())), np.int16)
        return np.asarray(codes[coded.indices.to_numpy()])

    def follow(
        self, slots: NDArray[np.int64], codes: NDArray[np.int16], until_move: bool = False
    ) -> int:
        """Take records in order, and fill in the `codes` of those that name no zone.

        Returns how many were taken. `until_move` stops before a known entity's zone changes.
        """
        if (short := int(slots.max(initial=0)) + 1 - len(self._held)) > 0:
            more = np.full(max(short, len(self._held)), _UNSEEN, np.int16)
            self._held = np.concatenate([self._held, more])
        return _assign_zones(self._held, slots, codes, until_move)

    def named(self, codes: NDArray[np.int16]) -> pa.Array:
        return pa.DictionaryArray.from_arrays(codes, list(self._codes))

    def of(self, slots: NDArray[np.int64]) -> pa.Array:
        return self.named(self._held[slots])

    def forget(self, slots: NDArray[np.int64]) -> None:
        self._held[slots[slots < len(self._held)]] = _UNSEEN

    def _code(self, text: str) -> int:
        if zone := zone_called(text):
            return self._codes.setdefault(zone, len(self._codes))
        if text.strip() and text not in self._unknown and len(self._unknown) < _MOST_WARNINGS:
            self._unknown.add(text)
            self.notices.append(
                f"{text!r:.60} in input.zone_field is not a time zone such as Europe/Paris, "
                "so the entity keeps the zone that it had"
            )
        return _USUAL

    def save(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        return {"zones": list(self._codes)}, {"zones": self._held}

    def restore(
        self, meta: dict[str, Any], arrays: dict[str, NDArray[Any]], slots: NDArray[np.int64]
    ) -> None:
        """`slots` are all entities. Some may have been saved before `zone_field` was set."""
        if "zones" in arrays:
            self._codes = {name: code for code, name in enumerate(meta["zones"])}
            self._held = arrays["zones"].copy()
        self.follow(slots, np.zeros(len(slots), np.int16))
