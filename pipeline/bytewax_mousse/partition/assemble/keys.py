"""Numbers for the series and the features of a partition, so that a name is held only once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble.tables import KEY, grown
from bytewax_mousse.partition.read.series import Key, Kind
from bytewax_mousse.settings.patterns import Patterns
from mousse_connectors.formats.record import BOUND


class Keys:
    """Numbers the keys of series.

    `table` has a row about each key, for compiled code. `outputs` are feature names, which may
    repeat.
    """

    def __init__(self, held: Patterns) -> None:
        self._held = held
        self._numbers: dict[Key, int] = {}
        self._sibling_keys: dict[tuple[int, str], int] = {}
        self.keys: list[Key] = []
        self.outputs: list[str] = []
        self.output_kinds: list[int] = []
        self.table: NDArray[Any] = KEY[:0].copy()
        self.has_bins = False

    def numbers(self, keys: list[Key]) -> NDArray[np.int64]:
        try:
            return np.fromiter(map(self._numbers.__getitem__, keys), np.int64, len(keys))
        except KeyError:
            return np.fromiter(map(self.number, keys), np.int64, len(keys))

    def number(self, key: Key) -> int:
        if (number := self._numbers.get(key)) is not None:
            return number
        number = self._numbers[key] = len(self.keys)
        self.keys.append(key)
        self.table = grown(self.table, number + 1, KEY)
        stem, brace, tags = key.name.partition("{")
        facts = {
            "kind": key.kind,
            "output": len(self.outputs),
            "held": self._held.finds_series(stem, brace + tags),
            "siblings": self._sibling_keys.setdefault((key.kind, stem), number),
            "binned": BOUND in stem and key.kind in (Kind.GAUGE, Kind.COUNTER),
        }
        self.has_bins |= bool(facts["binned"])
        if key.kind == Kind.AMOUNT:
            self.outputs += [f"{stem}.{what}{brace}{tags}" for what in ("sum", "mean", "max")]
        else:
            self.outputs.append(key.name)
        self.output_kinds += [key.kind] * (len(self.outputs) - len(self.output_kinds))
        if key.field:
            facts["field"] = self.number(Key(Kind.FIELD, key.field))
        if key.kind == Kind.CATEGORY:
            facts["novelty"] = self.number(Key(Kind.NOVELTY, f"{key.field}=(new)"))
            facts["other"] = self.number(Key(Kind.CATEGORY, f"{key.field}=(other)", key.field))
        self.table[number] = tuple(facts.get(name, 0) for name in KEY.dtype.names or ())
        return number
