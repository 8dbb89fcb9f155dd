"""The container of all saved state: a JSON header and plain arrays, versioned and checksummed.

    magic (8 bytes) | header length (u32) | header (JSON) | arrays | CRC-32 of all before (u32)

The header names the kind of state, its version, and each array's dtype and shape. Numbers are
little-endian. Nothing is pickled, so opening state runs no code and outlives our class names.
"""

import json
import math
import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr
from numpy.typing import NDArray

_MAGIC = b"MOUSSE\x00\x01"
_U32 = struct.Struct("<I")


class StateError(ValueError):
    """Saved state is damaged, newer than this release, or at odds with the settings."""


@dataclass(frozen=True, slots=True)
class Saved:
    """Opened state. The arrays are read-only views of the bytes: copy what you keep."""

    version: int
    meta: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


def pack(
    kind: str,
    version: int,
    meta: Mapping[str, Any],
    arrays: Mapping[str, NDArray[Any] | list[NDArray[np.uint8]]],
) -> bytes:
    """Serialise JSON-able `meta` and `arrays`. Other state nests as an array of uint8.

    A list of uint8 arrays opens as their concatenation, which is never built in memory.
    """
    index: list[Any] = []
    parts: list[Any] = []
    for name, array in arrays.items():
        if isinstance(array, list):
            index.append([name, "|u1", [sum(map(len, array))]])
            parts += array
        else:
            index.append([name, dtype_to_descr(array.dtype), array.shape])
            parts.append(np.ascontiguousarray(array).reshape(-1).view(np.uint8))
    header = json.dumps({"kind": kind, "version": version, "meta": meta, "arrays": index}).encode()
    parts = [_MAGIC, _U32.pack(len(header)), header, *parts]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([*parts, _U32.pack(checksum)])


def unpack(kind: str, newest: int, data: bytes | memoryview | NDArray[np.uint8]) -> Saved:
    """Open state of `kind`, written at version `newest` or earlier; otherwise `StateError`."""
    view = np.frombuffer(data, np.uint8).data
    start = len(_MAGIC) + _U32.size
    if len(view) < start + _U32.size or view[: len(_MAGIC)] != _MAGIC:
        raise StateError(f"this is not saved {kind} state: it lacks the MOUSSE header")
    if zlib.crc32(view[: -_U32.size]) != _U32.unpack(view[-_U32.size :])[0]:
        raise StateError(f"the saved {kind} state is damaged or cut short: its checksum is wrong")
    position = start + _U32.unpack_from(view, len(_MAGIC))[0]
    header = json.loads(bytes(view[start:position]))
    if header["kind"] != kind:
        raise StateError(f"expected saved {kind} state, but this is {header['kind']} state")
    if header["version"] > newest:
        raise StateError(
            f"the saved {kind} state has format version {header['version']}, and this release "
            f"reads up to {newest}: upgrade bytewax-mousse"
        )
    arrays = {}
    for name, descr, shape in header["arrays"]:
        array = np.frombuffer(view, descr_to_dtype(descr), math.prod(shape), position)
        arrays[name] = array.reshape(shape)
        position += array.nbytes
    return Saved(header["version"], header["meta"], arrays)
