"""How a name in the settings finds a field."""

import fnmatch
import re
from collections.abc import Iterable

from mousse_connectors.formats.record import TAGS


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

    def __bool__(self) -> bool:
        return self._match is not None

    def __contains__(self, name: str) -> bool:
        return self._match is not None and self._match(name) is not None


def find(wanted: str, names: Iterable[str]) -> list[str]:
    """The fields of this full name in any letter case, then a metric's tags of this name."""
    forms = {form.casefold() for form in (wanted, TAGS + wanted, f"@{wanted}")}
    found = [name for name in names if name.casefold() in forms]
    return sorted(found, key=lambda name: (name != wanted, len(name), name))
