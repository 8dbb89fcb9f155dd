"""What the assembly stage did with a batch, for the stage that tests counts."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble.rates import Sums
from bytewax_mousse.partition.assemble.watermark import NO_SLOT
from bytewax_mousse.partition.read.stage import Mapped


class Admitted(NamedTuple):
    """A table's records. Those that are late have `NO_SLOT`."""

    piece: Mapped
    slots: NDArray[np.int64]
    offsets: NDArray[np.int64]
    begin: int  # The first record that `slots` and `offsets` are about.


@dataclass(slots=True)
class Trace:
    """All that happened up to an entity's silence, a departure, or the end of the batch.

    A tick is the offset at which the watermark passed a mark, and the watermark then.
    """

    sums: list[Sums] = field(default_factory=list)
    ticks: list[tuple[int, int]] = field(default_factory=list)
    _runs: list[tuple[Mapped, int, list[NDArray[np.int64]], NDArray[np.int64]]] = field(
        default_factory=list
    )

    def add_records(
        self,
        piece: Mapped,
        begin: int,
        slots: NDArray[np.int64],
        offsets: NDArray[np.int64],
        late: NDArray[np.int64],
    ) -> None:
        """Note a run of records. `offsets` are those of the whole table, and `late` index it."""
        if len(late):
            slots = slots.copy()
            slots[late - begin] = NO_SLOT
        if not self._runs or self._runs[-1][0] is not piece:
            self._runs.append((piece, begin, [], offsets))
        self._runs[-1][2].append(slots)

    def admitted(self) -> list[Admitted]:
        joined = [(piece, at, np.concatenate(runs), all_) for piece, at, runs, all_ in self._runs]
        return [
            Admitted(piece, slots, offsets[begin:][: len(slots)], begin)
            for piece, begin, slots, offsets in joined
        ]
