"""The id of a change, which is also that of the incident that it opens."""

import hashlib

import msgspec

from bytewax_mousse.partition.events import Silence


def change_id(topic: str, entity: str, origin: int, seq: int) -> str:
    """An id that is the same on every replay.

    It leaves out the partition, so that it does not depend on how a file is sharded.
    """
    return _digest(topic, entity, origin, seq, False)


def silence_id(topic: str, silence: Silence, seq: int) -> str:
    """The id of a silence, or of series that stopped or appeared.

    The latter may share a row with another change, so their kind and first feature are part of it.
    """
    about = [silence.kind, silence.features[0]] if silence.features else []
    return _digest(topic, silence.entity, silence.origin, seq, True, *about)


def count_id(topic: str, entity: str, origin: int, step: int, feature: str) -> str:
    """The id of a change in a count. An entity's empty buckets are steps too, but no rows."""
    return _digest(topic, entity, origin, step, "count", feature)


def _digest(*identity: object) -> str:
    return hashlib.blake2b(msgspec.json.encode(identity), digest_size=16).hexdigest()
