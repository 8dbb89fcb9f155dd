"""Decides which worker a partition lives on.

Bytewax sends a key to worker `hash(key) % workers`, which is uneven: two partitions share one of
two workers half of the time. Here a topic's partitions are assigned round robin, and each gets a
key with a suffix that makes Bytewax agree. That relies on the hash of Bytewax 0.21.1, which is
pinned. `test_flow.py` fails if the hash changes.
"""

import itertools
import struct
import zlib
from functools import cache

_START_MODULUS = 5040  # Divisible by 1 to 10, 12, 14, 15, 16, 18, 20, 24, 28, 30...
_WORD = 2**64 - 1
_SIP_START = struct.unpack(">4Q", b"somepseudorandomlygeneratedbytes")


def worker_of(topic: str, partition: int, workers: int) -> int:
    """The index, among all of a cluster's `workers`, of the one that holds the partition."""
    return (zlib.crc32(topic.encode()) % _START_MODULUS + partition) % workers


@cache
def key_of(topic: str, partition: int, workers: int) -> str:
    """A key that Bytewax sends to that worker."""
    keys = (f"{topic}:{partition}#{suffix}" for suffix in itertools.count())
    wanted = worker_of(topic, partition, workers)
    return next(key for key in keys if _rust_hash(key) % workers == wanted)


def _rust_hash(text: str) -> int:
    """Rust's default hash of a string: SipHash-1-3 with a key of zeros."""
    data = text.encode() + b"\xff"
    data += bytes(7 - len(data) % 8) + bytes([len(data) % 256])
    a, b, c, d = _SIP_START
    for (word,) in struct.iter_unpack("<Q", data):
        a, b, c, d = _sip_round(a, b, c, d ^ word)
        a ^= word
    a, b, c, d = _sip_round(*_sip_round(*_sip_round(a, b, c ^ 0xFF, d)))
    return a ^ b ^ c ^ d


def _sip_round(a: int, b: int, c: int, d: int) -> tuple[int, int, int, int]:
    a, c = (a + b) & _WORD, (c + d) & _WORD
    a, b, d = _rotate(a, 32), _rotate(b, 13) ^ a, _rotate(d, 16) ^ c
    a, c = (a + d) & _WORD, (c + b) & _WORD
    return a, _rotate(b, 17) ^ c, _rotate(c, 32), _rotate(d, 21) ^ a


def _rotate(word: int, bits: int) -> int:
    return (word << bits | word >> (64 - bits)) & _WORD
