"""Finds out that a jump forward in event time was wrong.

It was wrong if later times fall in the stretch that it skipped. These functions work on any row
with the fields `leapt_from` and `leapt_to`, which are the saved names of a jump's two ends.
"""

from typing import Any

from bytewax_mousse.partition.compiled import inner
from mousse_connectors.batches import NO_TIME


@inner
def note_jump(row: Any, before: int, after: int) -> None:
    """Remember a jump, unless a recent one that was longer is remembered already."""
    longer = float(row["leapt_to"]) - float(row["leapt_from"]) > float(after) - float(before)
    if not (longer and _is_recent(row, before)):
        row["leapt_from"], row["leapt_to"] = before, after


@inner
def was_skipped(row: Any, now: int, time: int, margin: int) -> bool:
    """Whether `time` lies in a recent jump, and more than `margin` before its end."""
    return bool(_is_recent(row, now) and row["leapt_from"] <= time < row["leapt_to"] - margin)


@inner
def forget_jump(row: Any) -> None:
    row["leapt_from"] = row["leapt_to"] = NO_TIME


@inner
def _is_recent(row: Any, now: int) -> bool:
    """Whether less time has passed since the jump than it skipped."""
    landed = float(row["leapt_to"])
    return float(now) - landed < landed - float(row["leapt_from"])
