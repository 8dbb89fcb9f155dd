"""The container of all saved state: a JSON header and plain arrays, versioned and checksummed.

    magic (8 bytes) | header length (u32) | header (JSON) | arrays | CRC-32 of all before (u32)

The header names the kind of state, its version, and each array's dtype and shape. Numbers are
little-endian. Nothing is pickled, so opening state runs no code and outlives our class names.
"""

import json
import math
import struct
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr
from numpy.typing import NDArray

Pieces: TypeAlias = list[NDArray[np.uint8]]
"""Bytes that open as one array of uint8."""

Arrays: TypeAlias = Mapping[str, NDArray[Any] | Pieces]

join: Callable[[Any], bytes] = b"".join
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


def pack(kind: str, version: int, meta: Mapping[str, Any], arrays: Arrays) -> bytes:
    """Serialise JSON-able `meta` and `arrays`. Other state nests as uint8, whole or in pieces."""
    return join(pack_in_pieces(kind, version, meta, arrays))


def pack_in_pieces(kind: str, version: int, meta: Mapping[str, Any], arrays: Arrays) -> Pieces:
    """What `pack` would join. The pieces are views of the arrays, so large state is not copied."""
    index: list[Any] = []
    pieces: Pieces = []
    for name, array in arrays.items():
        if isinstance(array, list):
            index.append([name, "|u1", [sum(map(len, array))]])
            pieces += array
        else:
            index.append([name, dtype_to_descr(array.dtype), array.shape])
            pieces.append(np.ascontiguousarray(array).reshape(-1).view(np.uint8))
    about = {"kind": kind, "version": version, "meta": meta, "arrays": index}
    header = json.dumps(about, separators=(",", ":")).encode()
    pieces.insert(0, np.frombuffer(_MAGIC + _U32.pack(len(header)) + header, np.uint8))
    checksum = 0
    for piece in pieces:
        checksum = zlib.crc32(piece.data, checksum)
    return [*pieces, np.frombuffer(_U32.pack(checksum), np.uint8)]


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
