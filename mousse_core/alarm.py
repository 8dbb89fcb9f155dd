"""What the kernel leaves behind when it raises an alarm, by name."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mousse_core.kernels.model import LATEST, MODES, Record, Tests, Tracks, Window
from mousse_core.kernels.row import RATIOS, Row
from mousse_core.kernels.scaling import VALUE_LIMIT

Floats: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True)
class Alarm:
    """The entity and the bank's scratch space, just after the kernel judged the row `raw`."""

    entity: Record
    scratch: Record
    rules: Record
    raw: Floats
    verdict: Record
    calendar: Record | None  # If the row was held against one.

    @property
    def test(self) -> int:
        return int(self.scratch["tally"]["test"])

    def live_track(self, name: str) -> NDArray[np.float32]:
        """One of `Tracks`' vectors, to write to."""
        track = self.entity["tracks"][Tracks._fields.index(name)]
        return np.asarray(track[: self.entity["head"]["width"]])

    def track(self, name: str) -> Floats:
        return self.live_track(name).astype(np.float64)

    def vector(self, name: str) -> Floats:
        """One of `Row`'s vectors."""
        return self._scratch_vector(Row._fields.index(name))

    def ratios(self, test: int) -> Floats:
        return self._scratch_vector(RATIOS + test)

    def floor(self, test: int) -> float:
        return float(self.entity["tests"][Tests._fields.index("floors"), test])

    def level(self, relative: Floats) -> Floats:
        """Levels of the envelope, in the input's units."""
        return np.asarray(self.track("origin") + relative)

    def latest(self) -> Floats:
        """Each feature's latest values, of shape (newest first, features)."""
        values = self.level(self._trimmed(self.entity["tracks"][LATEST:MODES]))
        values[0] = self._trimmed(self.entity["last"])  # Neither clipped nor rounded.
        return values

    def scales(self) -> Floats:
        return np.clip(self._trimmed(self.scratch["scale"]), 0, VALUE_LIMIT)

    def in_user_units(self, scaled: Floats) -> Floats:
        return self._trimmed(self.scratch["location"]) + self.scales() * scaled

    def likeliest_onset(self) -> int:
        """How many rows before this one the GLR's best candidate lies."""
        lengths, scores = (self.entity["window"][Window._fields.index(n)] for n in _CANDIDATES)
        opened = np.flatnonzero(lengths)
        newest_first = opened[np.argsort(lengths[opened])]
        return int(np.argmax(scores[newest_first])) if len(opened) else 0

    def mark(self, back: int) -> tuple[int, int]:
        """The seq and the time of the row so many before this one, or of the oldest known."""
        marks, tested = self.entity["marks"], int(self.entity["head"]["tested"])
        mark = marks[(tested - 1 - min(back, len(marks) - 1, tested - 1)) % len(marks)]
        seq = int(self.verdict["seq"])
        return seq - (seq - int(mark["seq"])) % 2**32, int(mark["time"])

    def _scratch_vector(self, index: int) -> Floats:
        return self._trimmed(self.scratch["vectors"][index * len(self.entity["scale"]) :])

    def _trimmed(self, vectors: NDArray[Any]) -> Floats:
        return vectors[..., : self.entity["head"]["width"]].astype(np.float64)


_CANDIDATES = ("lengths", "scores")
