"""Whether an incident is muted: by a maintenance window, by `mute_until`, or by a command."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import msgspec
from msgspec.structs import replace

from bytewax_mousse.partition.commands import Mute, Unmute
from bytewax_mousse.partition.detect.maintenance import NEVER, MaintenanceSchedule, matches
from bytewax_mousse.settings.incidents import IncidentSettings
from bytewax_mousse.settings.patterns import Patterns
from mousse_connectors.batches import NO_TIME

_patterns = lru_cache(256)(Patterns)


class Muting:
    """One partition's mutes. Only a command changes them, so any stage may ask at any time."""

    def __init__(self, settings: IncidentSettings, zone: str | None = None) -> None:
        self.schedule = MaintenanceSchedule(settings.maintenance, zone)
        self.mutes: list[Mute] = []
        self._live_from = settings.live_from()

    def is_muted(self, entity: str, time: int, features: Sequence[str] = ()) -> bool:
        """Whether an incident of these features, or of the whole entity, is muted at that time."""
        return self.schedule.at(entity, time)[0] or NO_TIME < time < self.until(entity, features)

    def until(self, entity: str, features: Sequence[str] = ()) -> int:
        """The time until which such an incident is muted, apart from maintenance windows."""
        own = [mute for mute in self.mutes if matches(entity, mute.entities)]

        def end(feature: str | None) -> int:
            ends = (
                NEVER if mute.until is None else min(mute.until, NEVER)
                for mute in own
                if not mute.features or (feature and feature in _patterns(mute.features))
            )
            return max([self._live_from, *ends])

        return min(map(end, features if own else ()), default=end(None))

    def apply(self, command: Mute | Unmute, now: int) -> None:
        mutes = self.in_force(now)
        self.mutes = [*mutes, command] if isinstance(command, Mute) else command.applied_to(mutes)

    def in_force(self, now: int) -> list[Mute]:
        return [mute for mute in self.mutes if mute.until is None or mute.until > now]

    @property
    def awaits_time(self) -> bool:
        """Whether a mute has a duration that has not begun to run."""
        return any(mute.duration for mute in self.mutes)

    def begin(self, time: int) -> None:
        """Let the durations run from this time."""
        self.mutes = [
            replace(mute, duration=None, until=time + mute.duration) if mute.duration else mute
            for mute in self.mutes
        ]

    def save(self) -> dict[str, Any]:
        return {"mutes": msgspec.to_builtins(self.mutes)}

    def restore(self, meta: dict[str, Any]) -> None:
        self.mutes = msgspec.convert(meta.get("mutes", []), list[Mute])
