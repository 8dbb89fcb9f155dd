"""Numbers for the series and the features of a partition, so that a name is held only once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble.tables import KEY, grown
from bytewax_mousse.partition.read.series import SURE_COUNTER, Key, Kind
from bytewax_mousse.settings.input import InputSettings
from bytewax_mousse.settings.patterns import Patterns
from mousse_connectors.formats.record import BOUND

_UNITS_OF_LEVELS = ("_bytes", "_percent", "_ratio", "_celsius")
AS_RATE, AS_GAUGE = ".rate", ".value"  # What a retyped series adds to its name.


class Keys:
    """Numbers the keys of series.

    `table` has a row about each key, for compiled code. `outputs` are feature names, which may
    repeat.
    """

    def __init__(self, settings: InputSettings) -> None:
        self._settings = settings
        self._held, self._typed = (
            Patterns(settings.hold),
            Patterns([*settings.counters, *settings.gauges]),
        )
        self._include, self._ignore = Patterns(settings.include), Patterns(settings.ignore)
        self._operands = [each for rate in settings.parsed_rates() for each in rate.operands]
        self._histograms: dict[tuple[str, str], int] = {}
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
        is_operand = any(each.has_field(stem) for each in self._operands)
        facts["guessable"] = not (
            is_operand or facts["held"] or facts["binned"] or stem.endswith(SURE_COUNTER)
        ) and not self._typed.finds_series(stem, brace + tags)
        facts["like_a_level"] = stem.endswith(_UNITS_OF_LEVELS)
        is_state = key.kind in (Kind.STATE, Kind.FIELD) and not self._settings.events
        facts["mortal"] = key.kind <= Kind.EVENTS or is_state
        facts["unwanted"] = not is_operand and self._is_unwanted(key, stem)
        if facts["binned"]:
            self.has_bins = True
            histogram = stem.rpartition(BOUND)[0], tags
            facts["histogram"] = self._histograms.setdefault(histogram, number)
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
        gauge, counter = (self._numbers.get(Key(it, key.name)) for it in (Kind.GAUGE, Kind.COUNTER))
        if gauge is not None and counter is not None:
            self.table["rival"][gauge] = counter + 1
        return number

    def name_of(self, output: int) -> str:
        """The feature of a cell's `output`."""
        if output >= 0:
            return self.outputs[output]
        stem, brace, tags = self.outputs[-1 - output].partition("{")
        ending = AS_GAUGE if self.output_kinds[-1 - output] == Kind.COUNTER else AS_RATE
        return f"{stem}{ending}{brace}{tags}"

    def take_findings(self) -> list[tuple[int, str]]:
        """What has been found about types since the last call, each with its series."""
        findings = self.table["finding"][: len(self.keys)]
        numbers = np.flatnonzero(findings).tolist()
        found = [(int(findings[at]), self.keys[at].name) for at in numbers]
        findings[numbers] = 0
        return found

    def _is_unwanted(self, key: Key, stem: str) -> bool:
        if key.kind in (Kind.STATE, Kind.FIELD):
            field = (key.field or key.name).partition("{")[0]
            return not any(name.partition("{")[0] == field for name in self._settings.categories)
        left_out = stem in self._ignore or (self._include and stem not in self._include)
        return bool(key.kind <= Kind.AMOUNT and left_out)
