"""Values with units, as dashboards export them. `300 ms` and `2.5 s` come out on one scale."""

import re
from functools import lru_cache

_DECIMAL = {"n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "K": 1e3}
_DECIMAL |= {prefix: 1000.0**power for power, prefix in enumerate("MGTP", 2)}
_DECIMAL |= {"nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "kilo": 1e3, "mega": 1e6, "giga": 1e9}
_BINARY = {f"{prefix}i": 1024.0**power for power, prefix in enumerate("KMGTP", 1)}
_DATA = dict.fromkeys(("B", "byte", "Byte"), "B") | dict.fromkeys(("b", "bit", "Bit"), "b")
_BASES = _DATA | dict.fromkeys(("s", "sec", "second"), "s")
_BASES |= {unit: unit for unit in ("Hz", "W", "Wh", "V", "VA", "A", "Ah", "J", "Pa", "bar", "Ω")}
_BASES |= {unit: unit for unit in ("g", "L", "l", "p", "ops")}
_SPANS = {"min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": 86_400, "day": 86_400}
_SPANS |= {"week": 604_800, "year": 31_557_600}
_COUNTS = {"K": 1e3, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "Mil": 1e6, "Bil": 1e9, "Tri": 1e12}
_COUNTS |= _BINARY
_AS_THEY_ARE = {"°C", "°F", "dB", "dBm", "rpm", "ppm", "req", "c", "io", "rd", "wr", "msg", "pkt"}
_AS_THEY_ARE |= {"psi", "lux", "km/h", "m/s", "mph", "hPa", "IOPS", "rps", "qps", "eps", "fps"}
_AS_THEY_ARE |= {"USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "CNY", "INR", "BRL", "SEK"}

WITH_UNIT = r"[\d.] ?[\p{L}°][\p{L}/ ]{0,14}$"
"""Matches, in Arrow, all that `split` could find a unit in."""

_PARTS = re.compile(r"(.*?[\d.])( ?)([^\W\d_][^\d]{0,14}|°[CF])")
_SPAN_PART = re.compile(r"(\d+(?:\.\d+)?) ?([a-zμ]+),? ?")
_ISO_SPAN = re.compile(r"P(?:(\d+D))?T((?:[\d.]+[HMS])+)")


def split(cell: str) -> tuple[str, float, str] | None:
    """The number as written, what to multiply it by, and the unit that it is then in."""
    if (seconds := _span(cell)) is not None:
        return ("1", seconds, "s")
    parts = _PARTS.fullmatch(cell)
    if not parts:
        return None
    number, space, written = parts.groups()
    known = _unit(written)
    # Without a space, one letter is likelier part of a name, such as 5G or 12A.
    named = not space and len(written) == 1 and written not in ("sBkKMGT" if number[1:] else "sB")
    return (number, *known) if known and not named else None


def _span(cell: str) -> float | None:
    """The seconds of a span in several parts, such as `2m30s`, or in ISO 8601's `PT2M`."""
    iso = _ISO_SPAN.fullmatch(cell)
    text = "".join(iso.groups("")).lower() if iso else cell
    parts = _SPAN_PART.findall(text)
    if len(parts) < (1 if iso else 2) or _SPAN_PART.sub("", text):
        return None
    seconds = 0.0
    for number, written in parts:
        known = _unit("min" if written == "m" else written)
        if not known or known[1] != "s":
            return None
        seconds += float(number) * known[0]
    return seconds


@lru_cache(256)
def _unit(written: str) -> tuple[float, str] | None:
    if written in _COUNTS or written in _AS_THEY_ARE:
        return (_COUNTS[written], "") if written in _COUNTS else (1.0, written)
    for ending in ("/s", "/sec", "ps"):
        if written.endswith(ending) and (amount := _unit(written.removesuffix(ending))):
            return amount[0], f"{amount[1]}/s"
    count, space, rest = written.partition(" ")
    if space:
        each = _unit(rest)
        return (_COUNTS[count] * each[0], each[1]) if each and count in _COUNTS else None
    return _prefixed(written) or _prefixed(written.removesuffix("s"))


def _prefixed(written: str) -> tuple[float, str] | None:
    if span := _SPANS.get(written):
        return span, "s"
    if written[:1] in ("m", "g", "t") and written[1:] in _DATA:
        written = written[0].upper() + written[1:]  # There is no thousandth of a bit.
    for prefix, factor in (_DECIMAL | _BINARY).items():
        if written.startswith(prefix) and (base := _BASES.get(written[len(prefix) :])):
            return factor, base
    return None
