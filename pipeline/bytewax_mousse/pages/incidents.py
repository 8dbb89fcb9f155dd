"""Incidents and silent entities as both pages list them: by group, and the worst first."""

import heapq
from collections.abc import Callable, Mapping
from typing import NamedTuple

from bytewax_mousse.display.durations import duration
from bytewax_mousse.display.groups import IncidentGroup, IncidentIndex
from bytewax_mousse.display.read_back import Json
from bytewax_mousse.display.sentences import lasted, what_happened

SILENT_GROUP = "silent"
_LISTED = ("id", "topic", "entity", "revision", "state", "severity", "band", "muted", "cause")
_PLOTS = ("plot", "plot_low", "plot_high")

Now = Callable[[Json], Json | None]
"""For an incident's entity: its last `seq`, the `time` now, and for how many ms it is `silent`."""


class ListLimits(NamedTuple):
    """How many groups to list, open and over, and how many members of each."""

    groups: int
    members: int
    latest_first: bool = False  # For the groups that are over. Otherwise the worst come first.
    more: Mapping[str, int] = {}  # The members to list of some groups, by their id.

    def members_of(self, group: str) -> int:
        return self.more.get(group, self.members)


def terms(record: Json) -> str:
    """What a search looks through, in an incident or a change."""
    names = [each["name"] for each in record["features"]]
    tags = map("=".join, record.get("tags") or ())
    return "\n".join([record["entity"], record["cause"] or "", *names, *tags]).lower()


def card(incident: Json, now: Now) -> Json:
    present = now(incident)
    silent = present.get("silent") if present and incident["state"] == "open" else None
    return {name: incident[name] for name in (*_LISTED, "onset_seq", "onset_time")} | {
        "what": what_happened(incident),
        "lasted": lasted(incident, present),
        "silent": duration(silent) if silent and incident["kind"] != "silence" else None,
        "terms": terms(incident),
    }


def silence_card(topic: str, entity: str, last_time: float, seconds: float) -> Json:
    """The card of an entity that is silent, and has no incident that says so."""
    return {
        "id": f"{SILENT_GROUP} {topic} {entity}",
        "topic": topic,
        "entity": entity,
        "state": "silent",
        "what": "stopped reporting",
        "onset_time": last_time,
        "lasted": duration(1000 * round(seconds)),
        "terms": entity.lower(),
    }


def explained(record: Json) -> list[Json]:
    """The features of an incident or a change, each with its `partners` and its `count`."""
    partners = {each["feature"]: each["partners"] for each in record["relations"] or ()}
    counts = {each["feature"]: each for each in record["counts"] or ()}
    return [
        {key: value for key, value in each.items() if key not in _PLOTS}
        | {"partners": partners.get(each["name"]), "count": counts.get(each["name"])}
        for each in record["features"]
    ]


def evidence(incident: Json) -> Json:
    """The details that an incident's card shows when opened, with the record's own plots."""
    plotted = [each for each in incident["features"] if each["plot"]]
    return {
        "features": explained(incident),
        "close_up": {
            "names": [each["name"] for each in plotted],
            "row": incident["plot_seq"],
            "time": [None if each is None else 1000 * each for each in incident["plot_seconds"]],
            "values": [each["plot"] for each in plotted],
            "lows": [each["plot_low"] for each in plotted],
            "highs": [each["plot_high"] for each in plotted],
        },
        "onset_row": incident["onset_seq"],
        "end_row": incident["end_seq"],
        "tags": dict(incident["tags"] or ()),
        **{name: incident[name] for name in ("onset_time", "end_time", "seq", "changes", "cause")},
    }


def urgency(incident: Json) -> tuple[bool, bool, float]:
    is_open = incident["state"] == "open"
    return is_open, is_open and not incident["muted"], incident["severity"]


def listing(
    index: IncidentIndex,
    fleet: Callable[[str], int],
    now: Now,
    limits: ListLimits,
    search: str = "",
) -> Json:
    """The groups that are `open`, and those that are `over`."""
    found: dict[bool, list[tuple[tuple[float, ...], IncidentGroup, list[Json]]]] = {
        True: [],
        False: [],
    }
    for group in index.groups():
        members = [each for each in group.members.values() if not search or search in terms(each)]
        if members:
            worst = max(map(urgency, members))
            rank = (group.onset,) if limits.latest_first and not worst[0] else worst
            found[worst[0]].append((rank, group, members))

    def listed(group: IncidentGroup, members: list[Json]) -> Json:
        worst = heapq.nlargest(limits.members_of(group.id), members, key=urgency)
        earliest = min(group.members.values(), key=lambda it: it["onset_time"] or it["onset_seq"])
        return {
            "id": group.id,
            "title": group.title(fleet(members[0]["topic"])).rpartition(" since ")[0],
            **{name: earliest[name] for name in ("onset_seq", "onset_time")},
            "size": len(group.members),
            "matching": len(members),
            "open": sum(each["state"] == "open" for each in group.members.values()),
            "members": [card(each, now) for each in worst],
        }

    def first(is_open: bool) -> Json:
        ranked = heapq.nlargest(limits.groups, found[is_open], key=lambda each: each[0])
        return {"groups": [listed(*each[1:]) for each in ranked], "total": len(found[is_open])}

    return {"open": first(True), "over": first(False)}


def add_silent(listed: Json, cards: list[Json], size: int, matching: int) -> None:
    """Put the `cards` of silent entities at the head of the open groups, as one group."""
    if cards:
        title = f"{size:,} entities have stopped reporting"
        group = {"id": SILENT_GROUP, "title": title, "size": size, "matching": matching}
        listed["open"]["groups"].insert(0, group | {"open": size, "members": cards})
        listed["open"]["total"] += 1
