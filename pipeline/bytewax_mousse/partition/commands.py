"""What the person on call can tell a running partition. Times and spans are in nanoseconds.

The encoding is kept in Kafka and in saved state, so fields may be added but never changed.
"""

from collections.abc import Iterable
from typing import TypeAlias

import msgspec

from bytewax_mousse.partition.detect.maintenance import matches


class _Command(msgspec.Struct, frozen=True, kw_only=True, tag_field="command", tag=str.lower):
    pass


class Mute(_Command, frozen=True, kw_only=True):
    """Mute the incidents of the entities that match a glob, from now on.

    With `features`, only an incident whose features all match is muted. The mute ends at the event
    time `until`, or `duration` after the time of the partition's next record.
    """

    entities: tuple[str, ...]
    features: tuple[str, ...] = ()
    duration: int | None = None
    until: int | None = None

    def __post_init__(self) -> None:
        if (self.duration is None) == (self.until is None):
            raise ValueError("a mute needs either a duration or a time to end at")
        if self.duration is not None and self.duration <= 0:
            raise ValueError("a mute must last longer than 0")


class Unmute(_Command, frozen=True, kw_only=True):
    """Lift the mutes of the entity patterns that these globs match, so that `*` lifts them all.

    With `features`, only the mutes of just those feature patterns are lifted.
    """

    entities: tuple[str, ...]
    features: tuple[str, ...] = ()

    def applied_to(self, mutes: Iterable[Mute]) -> list[Mute]:
        """What is left of the mutes. One with several entity patterns may lose only some."""
        left = []
        for mute in mutes:
            spared = self.features and set(self.features) != set(mute.features)
            kept = [glob for glob in mute.entities if spared or not matches(glob, self.entities)]
            if kept:
                left.append(msgspec.structs.replace(mute, entities=tuple(kept)))
        return left


class Accept(_Command, frozen=True, kw_only=True):
    """End an open incident as `settled`, which makes its features' present levels normal."""

    incident: str


Command: TypeAlias = Mute | Unmute | Accept

_DECODER = msgspec.json.Decoder(Command)


def encode(command: Command) -> bytes:
    return msgspec.json.encode(command)


def decode(data: bytes) -> Command:
    """The command, or `ValueError` with the reason why it is none."""
    try:
        command: Command = _DECODER.decode(data)
    except (msgspec.MsgspecError, RecursionError) as error:
        raise ValueError(f"not a command: {error}") from None
    return command
