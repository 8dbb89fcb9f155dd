"""Tells the user of series whose readings do not fit their type."""

from collections import defaultdict
from collections.abc import Collection

from bytewax_mousse.advice.monotonic import quoted_names
from bytewax_mousse.partition.assemble.keys import AS_GAUGE, AS_RATE
from bytewax_mousse.partition.assemble.metric_types import (
    KEEPS_FALLING,
    MADE_GAUGE,
    MADE_RATE,
    SELDOM,
)

_MOST_NOTICES = 5  # Of each kind.
_TEXTS = {
    MADE_RATE: "only ever rises, so it is taken for a counter, and its rate is watched under its "
    f"name and {AS_RATE!r}. If it is a gauge, list it in input.gauges",
    MADE_GAUGE: "keeps falling, so it is no counter, and its value is watched under its name and "
    f"{AS_GAUGE!r}. If it is a counter, list it in input.counters",
    KEEPS_FALLING: "is read as a counter, but keeps falling, and each fall is taken for a restart. "
    "If it is a gauge, list it in input.gauges. If several counters share its name, keep the tag "
    "that tells them apart in input.tags",
    SELDOM: "comes too seldom to be scored. If it is sent only on change, list it in input.hold "
    "(--hold)",
}


class TypeNotices:
    def __init__(self) -> None:
        self._told = 0
        self._given: dict[int, int] = defaultdict(int)

    def notices(self, findings: Collection[tuple[int, str]]) -> list[str]:
        """`findings` only grow, at their end."""
        if len(findings) == self._told:
            return []
        fresh = defaultdict(list)
        for finding, name in [*findings][self._told :]:
            fresh[finding].append(name)
        self._told = len(findings)
        for finding in fresh:
            self._given[finding] += 1
        return [
            f"{quoted_names(sorted(names))} {_TEXTS[finding]}"
            for finding, names in fresh.items()
            if self._given[finding] <= _MOST_NOTICES
        ]
