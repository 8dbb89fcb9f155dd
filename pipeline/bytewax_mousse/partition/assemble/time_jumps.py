"""Tells when times that leapt ahead were wrong: later ones fall in the stretch that was skipped.

It works on any row with the fields `leapt_from` and `leapt_to`.
"""

from typing import Any

from bytewax_mousse.partition.compiled import inner
from mousse_connectors.batches import NO_TIME


@inner
def note_jump(row: Any, before: int, after: int) -> None:
    """A recent leap that was longer is kept instead."""
    longer = float(row["leapt_to"]) - float(row["leapt_from"]) > float(after) - float(before)
    if not (longer and _is_recent(row, before)):
        row["leapt_from"], row["leapt_to"] = before, after


@inner
def was_skipped(row: Any, now: int, time: int, margin: int) -> bool:
    """Whether `time` lies in a recent leap, and more than `margin` before its end."""
    return bool(_is_recent(row, now) and row["leapt_from"] <= time < row["leapt_to"] - margin)


@inner
def forget_jump(row: Any) -> None:
    row["leapt_from"] = row["leapt_to"] = NO_TIME


@inner
def _is_recent(row: Any, now: int) -> bool:
    """Less time has passed since than was skipped."""
    landed = float(row["leapt_to"])
    return float(now) - landed < landed - float(row["leapt_from"])
