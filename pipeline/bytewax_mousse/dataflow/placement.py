"""Decides which worker a partition lives on.

Bytewax sends a key to worker `hash(key) % workers`, which is uneven: two partitions share one of
two workers half of the time. Here a topic's partitions are assigned round robin, and each gets a
key with a suffix that makes Bytewax agree.
"""

import itertools
import zlib
from functools import cache

from bytewax_mousse.dataflow.bytewax_internals import worker_of_key

_START_MODULUS = 5040  # Divisible by 1 to 10, 12, 14, 15, 16, 18, 20, 24, 28, 30...


def worker_of(topic: str, partition: int, workers: int) -> int:
    """The index, among all of a cluster's `workers`, of the one that holds the partition."""
    return (zlib.crc32(topic.encode()) % _START_MODULUS + partition) % workers


@cache
def key_of(topic: str, partition: int, workers: int) -> str:
    """A key that Bytewax sends to that worker."""
    keys = (f"{topic}:{partition}#{suffix}" for suffix in itertools.count())
    wanted = worker_of(topic, partition, workers)
    return next(key for key in keys if worker_of_key(key, workers) == wanted)
