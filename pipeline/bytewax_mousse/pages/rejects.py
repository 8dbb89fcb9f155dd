"""Rejects as both pages list them."""

from collections import Counter

import pyarrow as pa

from bytewax_mousse.display.read_back import Json
from mousse_connectors.printable import safe

_MOST_REASONS = 50
_MOST_SENDERS, _LISTED_SENDERS = 1_000, 5  # For each reason.
_LONGEST_TEXT = 300
_LONGEST_KEY = 80


def reason_of(text: str) -> str:
    """A reject's reason without its details."""
    return safe(text.partition(":")[0], _LONGEST_TEXT)


class RejectTally:
    """Counts rejects by reason and by sender, and keeps the latest of each reason."""

    def __init__(self) -> None:
        self.total = 0
        self._counts: Counter[str] = Counter()
        self._senders: dict[str, Counter[bytes]] = {}
        self._latest: dict[str, Json] = {}

    def add(self, rejects: pa.RecordBatch) -> None:
        self.total += len(rejects)
        for reject in rejects.to_pylist():
            reason = reason_of(reject["reason"])
            if reason not in self._counts and len(self._counts) >= _MOST_REASONS:
                reason = "other reasons"
            self._counts[reason] += 1
            self._latest[reason] = reject
            senders, key = self._senders.setdefault(reason, Counter()), reject["key"]
            if key and (key in senders or len(senders) < _MOST_SENDERS):
                senders[key] += 1

    def json(self) -> list[Json]:
        return [self._entry(reason, count) for reason, count in self._counts.most_common()]

    def _entry(self, reason: str, count: int) -> Json:
        latest, senders = self._latest[reason], self._senders[reason].most_common(_LISTED_SENDERS)
        return {
            "reason": reason,
            "count": count,
            "senders": [(safe(key, _LONGEST_KEY), times) for key, times in senders],
            "place": "{topic}, partition {partition}, offset {offset}".format(**latest),
            "detail": safe(latest["reason"].removeprefix(reason).lstrip(": "), _LONGEST_TEXT),
            "key": safe(latest["key"] or b"", _LONGEST_KEY),
            "value": safe(latest["value"] or b"", _LONGEST_TEXT),
        }
