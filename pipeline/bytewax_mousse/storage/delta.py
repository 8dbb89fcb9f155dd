"""A record as its difference from an earlier value of the same length, the *base*.

An observation changes only part of a model, and very little of its calendar. A delta is always
against the base, so it grows. The base is written anew once that growth has cost as much as a base.
"""

import struct

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

_HEADER = struct.Struct("<III")  # The first delta's size, the growth so far, the plain size.
_CODEC = pa.Codec("zstd", 1)
_WORD = 8
_MOST_CHANGED = 0.6  # Of a base's stored size. Beyond it, a delta is not worth its time.


def encode(plain: bytes, base: bytes, base_size: int, last: bytes | None) -> bytes | None:
    """The delta that follows `last`, or None if a new base is better. `base_size` is as stored."""
    differences = _words(plain) ^ _words(base)
    is_changed = differences != 0
    changed = differences[is_changed]
    if changed.nbytes > _MOST_CHANGED * base_size:
        return None
    # A float's high bytes seldom change, so like bytes are put together.
    body = np.packbits(is_changed).tobytes() + changed.view(np.uint8).reshape(-1, _WORD).T.tobytes()
    packed: bytes = _CODEC.compress(body, asbytes=True)
    if last and last[_HEADER.size :] == packed:
        return last
    first, growth, _ = _HEADER.unpack_from(last) if last else (len(packed), 0, 0)
    growth += max(len(packed) - first, 0)
    return None if growth > base_size else _HEADER.pack(first, growth, len(body)) + packed


def apply(delta: bytes, base: bytes) -> bytes:
    words, size = _words(base).copy(), _HEADER.unpack_from(delta)[2]
    body = np.frombuffer(_CODEC.decompress(memoryview(delta)[_HEADER.size :], size), np.uint8)
    marks = -(-len(words) // 8)
    is_changed = np.unpackbits(body[:marks], count=len(words)).view(bool)
    words[is_changed] ^= np.ascontiguousarray(body[marks:].reshape(_WORD, -1).T).view("<u8").ravel()
    return words.view(np.uint8)[: len(base)].tobytes()


def _words(data: bytes) -> NDArray[np.uint64]:
    return np.frombuffer(data + bytes(-len(data) % _WORD), "<u8")
