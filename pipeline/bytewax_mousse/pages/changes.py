"""Changes as both pages list them."""

from collections.abc import Iterable

from bytewax_mousse.display.read_back import Json
from bytewax_mousse.display.sentences import what_happened
from bytewax_mousse.pages.incidents import explained

_FAULTS = {"frozen": "frozen", "erratic": "erratic", "silence": "missing", "new": "new"}  # By kind.
_BACK_SHARE = 0.25  # Of an incident's move. A value this near to where it was is back.
_AFTER_ROWS = 24  # A return may be reported so long after its incident has ended.


def described(change: Json, incidents: Iterable[Json]) -> Json:
    """A change for its card. `incidents` are those of its entity."""
    return change | {
        "features": explained(change),
        "what": in_words(change) if change["counts"] or change["relations"] else None,
        "is_return": _is_return(change, list(incidents)),
    }


def in_words(change: Json) -> str:
    """What the incident that it opened would say."""
    features = [
        each | {"fault": _FAULTS.get(change["kind"], _direction(each)), "latest": each["observed"]}
        for each in change["features"]
    ]
    return what_happened(change | {"features": features, "state": "open"})


def _direction(feature: Json) -> str:
    return "up" if (feature["observed"] or 0) > (feature["expected"] or 0) else "down"


def _is_return(change: Json, incidents: list[Json]) -> bool:
    """Whether its leading feature has only come back from the move of an earlier incident."""
    if not change["features"] or any(each["id"] == change["id"] for each in incidents):
        return False
    lead = change["features"][0]
    return any(
        _is_back(lead, moved)
        for incident in incidents
        if incident["onset_seq"] < change["onset_seq"]
        and (incident["end_seq"] is None or change["onset_seq"] <= incident["seq"] + _AFTER_ROWS)
        for moved in incident["features"]
        if moved["name"] == lead["name"]
    )


def _is_back(feature: Json, moved: Json) -> bool:
    now, before, worst, usual = (
        each[key] for each in (feature, moved) for key in ("observed", "expected")
    )
    if None in (now, before, worst, usual):
        return False
    return bool(abs(now - usual) < min(_BACK_SHARE * abs(worst - usual), abs(before - usual)))
