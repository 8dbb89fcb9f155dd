"""An entity's state, as both pages show it."""

from bytewax_mousse.display.read_back import Json

STATES = {  # In the order in which entities are listed.
    "alarmed": "Has an open incident",
    "silent": "Used to report regularly, and has stopped",
    "unknown": "Cannot be judged, because the service or its input has stopped",
    "muted": "Would be alarmed or silent, but is muted",
    "warming": "Has too few rows to be judged yet",
    "idle": "Has sent nothing for a while, which is usual for it",
    "quiet": "Reports, and behaves as usual",
}


def state_of(
    incident: Json | None,
    *,
    is_warm: bool,
    is_silent: bool,
    is_idle: bool,
    is_muted: bool,
    is_blind: bool = False,
) -> str:
    """`incident` is the most urgent open one. `partition.cadence` says who is silent or idle.

    `is_muted` is about a silence, which may have no incident to be muted.
    """
    if is_blind:
        return "unknown"
    if incident["muted"] if incident else is_silent and is_muted:
        return "muted"
    if is_silent or (incident and incident["kind"] == "silence"):
        return "silent"
    if incident:
        return "alarmed"
    if not is_warm:
        return "warming"
    return "idle" if is_idle else "quiet"
