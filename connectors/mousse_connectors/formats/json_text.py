"""JSON text."""

import json
from typing import Any

import msgspec

from mousse_connectors.formats.record import MOST_VALUES, Refused

_decode = msgspec.json.Decoder().decode


def parse(message: bytes, max_features: int) -> Any:
    """The document in a message."""
    most = max(MOST_VALUES, 2 * max_features)
    if len(message) > most and sum(map(message.count, b",[{")) > most:
        raise Refused.too_wide(max_features)
    try:
        try:
            return _decode(message)
        except ValueError:
            return _leniently(message)
    except RecursionError:
        raise Refused.too_deep() from None


def _leniently(message: bytes) -> Any:
    """Take what strict JSON forbids but producers write: NaN, 1e999, a byte-order mark."""
    try:
        document = json.loads(message.decode("utf-8-sig"))
        json.dumps(document, ensure_ascii=False).encode()  # Fails on half a surrogate pair.
    except UnicodeError as error:
        raise Refused("not UTF-8", error) from None
    except ValueError as error:
        raise Refused("not JSON", error) from None
    return document
