"""Which worker a partition lives on.

Bytewax sends a key to worker `hash(key) % workers`, so plain names fall as dice do: two partitions
share one of two workers half of the time. Each key here has a suffix that makes its hash count up
with the partition's number. That deals a topic's partitions out in turn, for every worker count
that divides `_TURN`, and a key need not change when the count does.
"""

import _imp
import itertools
import zlib
from functools import cache

_TURN = 5040  # Divisible by 1 to 10, 12, 14, 15, 16, 18, 20, 24, 28, 30...


@cache
def state_key(topic: str, partition: int) -> str:
    """The Bytewax key of a partition. It names saved state, so it never changes."""
    place = (zlib.crc32(topic.encode()) + partition) % _TURN
    keys = (f"{topic}:{partition}#{suffix}" for suffix in itertools.count())
    return next(key for key in keys if _rust_hash(key) % _TURN == place)


def worker_of(topic: str, partition: int, workers: int) -> int:
    """The index, among all of a cluster's `workers`, of the one that holds the partition."""
    return _rust_hash(state_key(topic, partition)) % workers


def _rust_hash(text: str) -> int:
    """Rust's default hash of a string. It is SipHash-1-3, which CPython has too."""
    return int.from_bytes(_imp.source_hash(0, text.encode() + b"\xff"), "little")
