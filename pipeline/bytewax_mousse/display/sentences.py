"""Incidents in words, for the terminal, the pages and the pager. Times are in milliseconds."""

from datetime import UTC, datetime

from bytewax_mousse.display.durations import duration
from bytewax_mousse.display.read_back import Json
from bytewax_mousse.partition.incidents.severity import MOST_FEATURES
from mousse_connectors.printable import safe

LONGEST_NAME = 80

_MOST_DECIMALS = 6
_YEAR_1973 = 10**11  # An earlier "time" is a row number or an elapsed time, and no date.


def sentence(incident: Json) -> str:
    """All that a page needs: who, what, how far and since when."""
    who, what = safe(incident["entity"], LONGEST_NAME), what_happened(incident)
    if incident["state"] == "open":
        return f"{who}: {what}, since {since(incident)}"
    return f"{who} {incident['state']} after {lasted(incident)}: {what}"


def what_happened(incident: Json, most: int = 2) -> str:
    """An incident or a change in words, with at most that many of its features."""
    features = incident["features"]
    parts = ["stopped reporting"] * (incident["kind"] == "silence" and not _any_missing(features))
    told = _counted(incident) if incident.get("counts") else _moved(incident)
    parts += told[:most]
    if len(told) > most:
        parts.append(f"{'at least ' * (len(features) >= MOST_FEATURES)}{len(told) - most} more")
    return "; ".join(parts) or "changed"


def _moved(record: Json) -> list[str]:
    partners = {each["feature"]: each["partners"] for each in record.get("relations") or ()}
    return [
        relation_words(each, partners[each["name"]])
        if each["name"] in partners and None not in (each["observed"], each["expected"])
        else _feature(each, record.get("state") == "open", record["kind"])
        for each in without_mirrors(record["features"], partners)
    ]


def without_mirrors(features: list[Json], partners: dict[str, list[str]]) -> list[Json]:
    """Of two features that only predict each other, keep one: that which is short, if any is."""
    told: dict[frozenset[str], Json] = {}
    for each in features:
        pair = frozenset([each["name"], *partners.get(each["name"], ())])
        key = pair if len(pair) == 2 else frozenset([each["name"]])
        values = each["observed"], each["expected"]
        if key not in told or (None not in values and values[0] < values[1]):
            told[key] = each
    return list(told.values())


def relation_words(feature: Json, partners: list[str]) -> str:
    """Such as "eth3.out is 7% under what eth3.in predicts"."""
    observed, expected = feature["observed"], feature["expected"]
    *others, last = (safe(each, LONGEST_NAME) for each in partners)
    who = f"{', '.join(others)} and {last} predict" if others else f"{last} predicts"
    name = safe(feature["name"], LONGEST_NAME)
    if not (expected > 0 and 0 <= observed < 2 * expected):
        seen, predicted = amounts(observed, expected)
        return f"{name} is {seen}, where {who} {predicted}"
    side = "over" if observed > expected else "under"
    return f"{name} is {percent(abs(observed / expected - 1))} {side} what {who}"


def _counted(record: Json) -> list[str]:
    """The words for each feature that has counts. A category that accounts for a rate joins it."""
    pairs = list(zip(record["features"], record["counts"], strict=False))
    words = {feature["name"]: count_words(feature, count) for feature, count in pairs}
    rates = [pair for pair in pairs if pair[1]["kind"] == "rate"]
    shares = [pair for pair in pairs if pair[1]["kind"] == "share" and _excess(*pair) > 0]
    if rates and shares:
        rate, share = rates[0], max(shares, key=lambda pair: _excess(*pair))
        if 2 * _excess(*share) > abs(_excess(*rate)):
            del words[name := share[0]["name"]]
            value = safe(name.partition("=")[2] or name, LONGEST_NAME)
            words[rate[0]["name"]] += f"; mostly {value}"
    cause = record.get("cause")
    if cause and not any(name.endswith(f"{{{cause}}}") for name in words):
        first = next(iter(words))
        words[first] += f"; mostly {cause_words(cause)}"
    return list(words.values())


def _excess(feature: Json, count: Json) -> float:
    return float((feature["observed"] - feature["expected"]) * count["denominator"])


def count_words(feature: Json, count: Json) -> str:
    """Such as "approval 70% (491 of 702), usually 90%"."""
    name, unit = (safe(each, LONGEST_NAME) for each in (feature["name"], count["unit"]))
    observed, expected, whole = feature["observed"], feature["expected"], count["denominator"]
    if count["kind"] == "volume":
        span, seen = duration(1000 * count["seconds"]), count["numerator"]
        what = f"{tally(seen)} {unit} in {span}" if seen else f"no {unit} for {span}"
        return (
            f"{what}; "
            + (f"about {float(f'{whole:.2g}'):,.0f}" if whole >= 1 else "none")
            + " expected"
        )
    if count["kind"] == "amount":
        seen, usual = amounts(observed, expected)
        return f"{name} {seen} over {tally(whole)} {unit}, usually {usual}"
    seen, usual = percents(observed, expected)
    return f"{name} {seen} ({tally(count['numerator'])} of {tally(whole)}), usually {usual}"


def cause_words(cause: str) -> str:
    return safe(cause.replace("=", " ", 1), LONGEST_NAME)


def tally(count: float) -> str:
    return f"{count:,.0f}"


def percent(share: float, decimals: int = 0) -> str:
    """With enough decimals to show how far it is from 0 and from 100%."""
    while decimals < _MOST_DECIMALS and 0 < min(share, abs(1 - share)) < 0.0095 / 10**decimals:
        decimals += 1
    return f"{share:.{decimals}%}"


def percents(observed: float, expected: float) -> tuple[str, str]:
    """Format both, with a decimal more if they are close."""
    decimals = int(0.02 < expected < 0.98 and abs(observed - expected) < 0.03)
    return percent(observed, decimals), percent(expected, decimals)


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
    return duration(time - incident["onset_time"])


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
