"""Rejects as both pages list them."""

import pyarrow as pa

from bytewax_mousse.display.read_back import Json

_MOST_REASONS = 50
_LONGEST_TEXT = 300


class RejectTally:
    """Counts rejects by the part of their reason before the first colon."""

    def __init__(self) -> None:
        self.total = 0
        self._reasons: dict[str, Json] = {}

    def add(self, rejects: pa.RecordBatch) -> None:
        self.total += len(rejects)
        for reject in rejects.select(["topic", "partition", "offset", "reason"]).to_pylist():
            reason = reject["reason"].partition(":")[0][:_LONGEST_TEXT]
            if reason not in self._reasons and len(self._reasons) >= _MOST_REASONS:
                reason = "other reasons"
            detail = reject["reason"].removeprefix(reason).lstrip(": ")[:_LONGEST_TEXT]
            place = "Latest: {topic}, partition {partition}, offset {offset}".format(**reject)
            entry = self._reasons.setdefault(reason, {"reason": reason, "count": 0})
            entry["count"] += 1
            entry["example"] = f"{place}: {detail}" if detail else place

    def json(self) -> list[Json]:
        return sorted(map(dict, self._reasons.values()), key=lambda entry: -entry["count"])
