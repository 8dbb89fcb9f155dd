"""All that this project relies on in Bytewax beyond its documented interface.

To take a new release of Bytewax, widen the range in `pyproject.toml` and run the tests. They check
each of these against the installed release.

- A key goes to the worker `hash(key) % workers`. If that changed, a single process would only be
  less evenly loaded, but the service's processes would get each other's partitions.
- A dataflow's steps list their input ports.
- Without recovery, an epoch may last for ever.
- A failure to listen for peers is told by the words of its error.
- With recovery, a stateful step's saved keys are built as the run starts, and a key that wakes up
  is saved at the end of that epoch.
"""

import struct
from collections.abc import Iterable
from datetime import timedelta
from typing import Any

from bytewax.dataflow import Operator, Stream

ONE_EPOCH = timedelta(days=9999)
"""Workers wait for each other at the end of an epoch. Where Bytewax saves nothing, one will do."""

CANNOT_LISTEN = "communication pipeline"

_WORD = 2**64 - 1
_SIP_START = struct.unpack(">4Q", b"somepseudorandomlygeneratedbytes")


def is_consumed(stream: Stream[Any]) -> bool:
    """Whether any step takes this stream. Ask only once the dataflow is complete."""

    def takes(steps: Iterable[Operator]) -> bool:
        return any(
            takes(step.substeps)
            or any(
                stream.stream_id in getattr(step, up).stream_ids.values() for up in step.ups_names
            )
            for step in steps
        )

    return takes(stream.flow().substeps)


def worker_of_key(key: str, workers: int) -> int:
    """The worker that a keyed step sends this key to."""
    return _rust_hash(key) % workers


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
