"""The id of a change, which is also that of the incident that it opens."""

import hashlib

import msgspec

from bytewax_mousse.partition.events import Silence


def change_id(topic: str, entity: str, origin: int, seq: int) -> str:
    """The same on every replay. It leaves out the partition, which a file's shards differ in."""
    return _digest(topic, entity, origin, seq, False)


def silence_id(topic: str, silence: Silence, seq: int) -> str:
    """One of some features alone may share its row with any other change."""
    about = [silence.kind, silence.features[0]] if silence.features else []
    return _digest(topic, silence.entity, silence.origin, seq, True, *about)


def _digest(*identity: object) -> str:
    return hashlib.blake2b(msgspec.json.encode(identity), digest_size=16).hexdigest()
