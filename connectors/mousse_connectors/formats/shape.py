"""The fast way through flat JSON: a typed decoder for the field names met so far.

It builds no dictionaries. Whatever it accepts, the general way reads the same, so it is only a
cache: what it has learnt is neither saved nor visible in the output.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import msgspec

from mousse_connectors.formats.columns import ABSENT, ObjectColumns

_MOST_FIELDS = 2000  # Wider messages spend their time in the detector.


class Shape:
    def __init__(self) -> None:
        self._names: tuple[str, ...] = ()
        self._decoder: msgspec.json.Decoder[Any] | None = None

    def learn(self, names: Sequence[str]) -> None:
        """Add these fields, or start again from them if most of the known ones have gone."""
        if set(names) <= set(self._names) or len(names) > _MOST_FIELDS:
            return
        kept = self._names if len(self._names) < 2 * len(names) <= _MOST_FIELDS else ()
        self._names, self._decoder = tuple(dict.fromkeys([*kept, *names])), None
        rename = {f"field{index}": name for index, name in enumerate(self._names)}
        fields: Any = [(field, float | int | str | bool | None, ABSENT) for field in rename]
        with suppress(ValueError):  # A name with a quote or a backslash cannot be a field's.
            struct = msgspec.defstruct(
                "Flat", fields, rename=rename, forbid_unknown_fields=True, gc=False
            )
            self._decoder = msgspec.json.Decoder(struct)

    def read(self, messages: Sequence[Any]) -> ObjectColumns | None:
        """The messages' table, or None unless each is a flat object of known fields."""
        if self._decoder is None:
            return None
        rows = map(msgspec.structs.astuple, map(self._decoder.decode, messages))
        try:
            return ObjectColumns(self._names, rows, len(messages))
        except ValueError:
            return None
