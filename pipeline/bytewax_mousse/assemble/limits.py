"""The least change and the direction that make a feature's move worth an event."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.assemble.patterns import Patterns
from bytewax_mousse.settings.input import InputSettings

_SIGNS = {"up": 1, "down": -1, "both": 0}


class Limits:
    """Of several patterns that match a feature, the first written holds."""

    def __init__(self, settings: InputSettings) -> None:
        self._least = [(Patterns([text]), least) for text, least in settings.min_change.items()]
        self._signs = [(Patterns([text]), _SIGNS[way]) for text, way in settings.direction.items()]

    def __bool__(self) -> bool:
        return bool(self._least or self._signs)

    def of(self, names: Sequence[str]) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        least = [next((x for each, x in self._least if name in each), 0.0) for name in names]
        signs = [next((x for each, x in self._signs if name in each), 0) for name in names]
        return np.array(least, np.float64), np.array(signs, np.int64)
