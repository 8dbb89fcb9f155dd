"""Incidents as both pages list them: by group, and the worst first."""

import heapq
from collections.abc import Callable
from typing import NamedTuple

from bytewax_mousse.display.groups import IncidentGroup, IncidentIndex
from bytewax_mousse.display.read_back import Json
from bytewax_mousse.display.sentences import lasted, since, what_happened

_LISTED = ("id", "topic", "entity", "revision", "state", "severity", "band", "muted")

Now = Callable[[Json], Json | None]
"""The `seq` and `time` of the latest row of an incident's entity, if that is known."""


class ListLimits(NamedTuple):
    """How many groups to list, open and over, and how many members of each."""

    groups: int
    members: int
    latest_first: bool = False  # For the groups that are over. Otherwise the worst come first.


def card(incident: Json, now: Now) -> Json:
    words = {"what": what_happened(incident), "since": since(incident)}
    span = {"lasted": lasted(incident, now(incident))}
    return {name: incident[name] for name in _LISTED} | words | span


def evidence(incident: Json) -> Json:
    """The details that an incident's card shows when opened, in the shape that a change has."""
    times = [None if each is None else 1000 * each for each in incident["plot_seconds"]]
    plotted = [each for each in incident["features"] if each["plot"]]
    others = [each for each in incident["features"] if not each["plot"]]
    return {
        "features": [
            each | dict.fromkeys(("plot", "plot_low", "plot_high")) for each in plotted + others
        ],
        "close_up": {
            "row": incident["plot_seq"],
            "time": times,
            "values": [each["plot"] for each in plotted],
            "lows": [each["plot_low"] for each in plotted],
            "highs": [each["plot_high"] for each in plotted],
        },
        "onset_row": incident["onset_seq"],
        "end_row": incident["end_seq"],
        "seq": incident["seq"],
        "changes": incident["changes"],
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
        members = [each for each in group.members.values() if search in each["entity"].casefold()]
        if members:
            worst = max(map(urgency, members))
            rank = (group.onset,) if limits.latest_first and not worst[0] else worst
            found[worst[0]].append((rank, group, members))

    def listed(is_open: bool) -> Json:
        first = heapq.nlargest(limits.groups, found[is_open], key=lambda each: each[0])
        groups = [
            {
                "id": group.id,
                "title": group.title(fleet(members[0]["topic"])),
                "size": len(group.members),
                "matching": len(members),
                "open": sum(each["state"] == "open" for each in group.members.values()),
                "members": [
                    card(each, now) for each in heapq.nlargest(limits.members, members, key=urgency)
                ],
            }
            for _, group, members in first
        ]
        return {"groups": groups, "total": len(found[is_open])}

    return {"open": listed(True), "over": listed(False)}
