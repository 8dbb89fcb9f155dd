"""How a name in the settings finds a field."""

import fnmatch
import re
from collections.abc import Iterable

from mousse_connectors.formats.record import RESOURCE, TAGS


class Patterns:
    """Globs, in any letter case, over dotted paths.

    A pattern may leave out the start of a path, so `bytes` finds `net.bytes`. With `branches` it
    also finds all below it: `net` finds `net.bytes`, and `bytes` finds `bytes{interface=eth0}`.
    """

    def __init__(self, patterns: Iterable[str], branches: bool = True) -> None:
        globs = [
            form
            for pattern in patterns
            for form in (re.escape(pattern), re.sub(r"\\[Zz]$", "", fnmatch.translate(pattern)))
        ]
        tail = r"(?:[.{].*)?" if branches else ""
        expression = rf"(?:@|.*[./])?(?:{'|'.join(globs)}){tail}"
        self._match = re.compile(expression, re.IGNORECASE | re.DOTALL).fullmatch if globs else None
        whole = rf"(?:[^{{]*[./])?(?:{'|'.join(globs)})"
        self._match_whole = re.compile(whole, re.IGNORECASE | re.DOTALL).fullmatch

    def __bool__(self) -> bool:
        return self._match is not None

    def __contains__(self, name: str) -> bool:
        return self._match is not None and self._match(name) is not None

    def finds_series(self, field: str, tags: str) -> bool:
        """By its field, or by its whole name, as `*octets*` finds `value{type=if_octets}`."""
        return field in self or bool(self and tags and self._match_whole(field + tags))


def find(wanted: str, names: Iterable[str]) -> list[str]:
    """The fields of this full name in any letter case, then a metric's tags of this name."""
    forms = {form.casefold() for form in (wanted, TAGS + wanted, RESOURCE + wanted, f"@{wanted}")}
    found = [name for name in names if name.casefold() in forms]
    return sorted(found, key=lambda name: (name != wanted, len(name), name))
