"""Values with units, as dashboards export them. `300 ms` and `2.5 s` come out on one scale."""

import re
from functools import lru_cache

_DECIMAL = {"n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "K": 1e3}
_DECIMAL |= {prefix: 1000.0**power for power, prefix in enumerate("MGTP", 2)}
_BINARY = {f"{prefix}i": 1024.0**power for power, prefix in enumerate("KMGTP", 1)}
_BASES = {"B": "B", "b": "b", "bit": "b", "bits": "b", "bytes": "B"}
_BASES |= {unit: unit for unit in ("s", "Hz", "W", "Wh", "V", "A", "J", "Pa", "bar", "p", "ops")}
_SPANS = {"sec": 1, "min": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": 86_400, "day": 86_400}
_SPANS |= {"second": 1, "minute": 60, "week": 604_800, "year": 31_557_600}
_COUNTS = {"K": 1e3, "k": 1e3, "M": 1e6, "Mil": 1e6, "Bil": 1e9, "Tri": 1e12}
_AS_THEY_ARE = {"°C", "°F", "dB", "dBm", "rpm", "ppm", "req", "c", "io", "rd", "wr", "msg", "pkt"}

WITH_UNIT = r"[\d.] ?[\p{L}°][\p{L}/ ]{0,14}$"
"""Matches, in Arrow, all that `split` could find a unit in."""

_PARTS = re.compile(r"(.*?[\d.])( ?)([^\W\d_][^\d]{0,14}|°[CF])")


def split(cell: str) -> tuple[str, float, str] | None:
    """The number as written, what to multiply it by, and the unit that it is then in."""
    parts = _PARTS.fullmatch(cell)
    if not parts:
        return None
    number, space, written = parts.groups()
    known = _unit(written)
    # Without a space, one letter is likelier part of a name such as 5G.
    return (number, *known) if known and (space or len(written) > 1 or written in "sB") else None


@lru_cache(256)
def _unit(written: str) -> tuple[float, str] | None:
    for ending in ("/s", "/sec", "ps"):
        if written.endswith(ending) and (amount := _unit(written.removesuffix(ending))):
            return amount[0], f"{amount[1]}/s"
    count, space, rest = written.partition(" ")
    if space:
        each = _unit(rest)
        return (_COUNTS[count] * each[0], each[1]) if each and count in _COUNTS else None
    if span := _SPANS.get(written.removesuffix("s")):
        return span, "s"
    if written in _COUNTS or written in _AS_THEY_ARE:
        return (_COUNTS[written], "") if written in _COUNTS else (1.0, written)
    for prefix, factor in (_DECIMAL | _BINARY).items():
        if written.startswith(prefix) and (base := _BASES.get(written[len(prefix) :])):
            return factor, base
    return None
