"""What a reader has to tell besides the rows, so that nothing is assumed or dropped silently."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple


class BadLine(NamedTuple):
    """A line that could not become a row. It takes up an offset as a row would."""

    offset: int
    text: bytes
    reason: str


@dataclass(frozen=True, slots=True)
class Findings:
    """Callbacks for a reader.

    `note` is told how the file was read, `warn` where that may be wrong, and `reject` of the bad
    lines.
    """

    note: Callable[[str], None]
    warn: Callable[[str], None]
    reject: Callable[[list[BadLine]], None]
