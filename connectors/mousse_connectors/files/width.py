"""The limit on a table's columns. Each costs kilobytes, so it is checked before any is made."""

import re

from mousse_connectors.errors import InputError
from mousse_connectors.formats.record import SPARE_FIELDS, Refused

_QUOTED = re.compile(rb'"[^"]*"')


def check_width(columns: float, max_features: int) -> None:
    if columns > max_features + SPARE_FIELDS:
        raise InputError(f"has {columns:,.0f} values to a row: {Refused.too_wide(max_features)}")


def check_lines(lines: list[bytes], max_features: int) -> None:
    """Check the width of unsplit lines, under each character that may be the delimiter."""
    for line in lines:
        if len(line) > max_features:
            bare = _QUOTED.sub(b"", line)
            check_width(1 + max(map(bare.count, b",;|\t")), max_features)
