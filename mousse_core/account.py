"""What an alarm has to say, before it is cut down to a `Change`."""

from typing import NamedTuple

from mousse_core.alarm import Floats


class Account(NamedTuple):
    """The arrays go by feature. A weight of 1 is enough for an alarm by itself."""

    kind: str
    back: int  # Rows since the onset.
    weights: Floats
    observed: Floats
    expected: Floats
    spread: Floats
