"""Incidents in words, for the terminal, the pages and the pager. Times are in milliseconds."""

from datetime import UTC, datetime

from bytewax_mousse.display.read_back import Json
from mousse_connectors.printable import safe

LONGEST_NAME = 80

_YEAR_1973 = 10**11  # An earlier "time" is a row number or an elapsed time, and no date.
_UNITS = ((86_400_000, "d"), (3_600_000, "h"), (60_000, "min"))


def sentence(incident: Json) -> str:
    """All that a page needs: who, what, how far and since when."""
    who, what = safe(incident["entity"], LONGEST_NAME), what_happened(incident)
    if incident["state"] == "open":
        return f"{who}: {what}, since {since(incident)}"
    return f"{who} {incident['state']} after {lasted(incident)}: {what}"


def what_happened(incident: Json, most: int = 2) -> str:
    features, is_open = incident["features"], incident["state"] == "open"
    parts = ["stopped reporting"] * (incident["kind"] == "silence" and not _any_missing(features))
    parts += [_feature(each, is_open, incident["kind"]) for each in features[:most]]
    if len(features) > most:
        parts.append(f"{len(features) - most} more")
    return "; ".join(parts) or "changed"


def _any_missing(features: list[Json]) -> bool:
    return any(each["fault"] == "missing" for each in features)


def _feature(feature: Json, is_open: bool, kind: str) -> str:
    words = fault_words(feature["name"], feature["fault"])
    if feature["fault"] in ("missing", "new"):
        return words
    if feature["fault"] == "frozen":
        return f"{words} at {amount(feature['observed'])}"
    observed, expected = amounts(feature["observed"], feature["expected"])
    if feature["fault"] == "erratic":
        return f"{words} around {expected} (as far as {observed})"
    if kind == "calendar":  # The latest value is of another time, and cannot be compared.
        return f"{words} to {observed} (usually {expected} at that time)"
    values = [feature[key] for key in ("observed", "latest", "expected")]
    # Where it has come a good part of the way back, the worst value alone would mislead.
    has_eased = None not in values and 4 * abs(values[0] - values[1]) > abs(values[0] - values[2])
    now = f", now {amount(feature['latest'])}" if is_open and has_eased else ""
    return f"{words} to {observed} (expected {expected}{now})"


def fault_words(name: str, fault: str) -> str:
    return f"{safe(name, LONGEST_NAME)} {fault}".strip()


def since(incident: Json) -> str:
    if not _is_date(incident["onset_time"]):
        return f"row {incident['onset_seq']:,}"
    return f"{datetime.fromtimestamp(incident['onset_time'] // 1000, UTC):%Y-%m-%d %H:%M:%S} UTC"


def lasted(incident: Json, now: Json | None = None) -> str:
    """How long an incident lasted, in words.

    An open one counts up to the `seq` and `time` of `now`, or else up to its last record.
    """
    seq, time = incident["end_seq"], incident["end_time"]
    if seq is None:
        seq = max((now or incident)["seq"], incident["seq"])
        time = max((now or incident)["time"] or 0, incident["time"] or 0)
    if not (_is_date(time) and _is_date(incident["onset_time"]) and time > incident["onset_time"]):
        rows = max(seq - incident["onset_seq"], 1)
        return f"{rows:,} row{'s' * (rows != 1)}"
    span = time - incident["onset_time"]
    size, unit = next((pair for pair in _UNITS if span >= 2 * pair[0]), (1000, "s"))
    return f"{span / size:.0f} {unit}" if span >= 1000 else f"{span} ms"


def _is_date(time: int | None) -> bool:
    return time is not None and time >= _YEAR_1973


def amounts(observed: float | None, expected: float | None) -> tuple[str, str]:
    """Format both values, with as many digits as it takes to tell them apart."""
    for digits in range(4, 17):
        texts = amount(observed, digits), amount(expected, digits)
        if texts[0] != texts[1] or observed == expected:
            break
    return texts


def amount(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "-"
    if 10**digits <= abs(value) < 1e4:
        return f"{value:.0f}"
    for size, prefix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if max(size, 1e4) <= abs(value) < 1e3 * size:
            return f"{value / size:.{digits}g}{prefix}"
    return f"{value:.{digits}g}"
