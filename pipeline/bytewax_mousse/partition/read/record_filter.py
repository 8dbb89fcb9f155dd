"""Filters out the records of a table that cannot be used."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mousse_connectors.formats.decoder import DecodedTable
from mousse_connectors.formats.record import MAX_NAME, Refused

Refuse = Callable[[int, Refused], None]
"""Called for each record that cannot be used, with the index of its message in the batch."""


class RecordFilter:
    """Refuses each record of a table at most once, for the first of its faults."""

    def __init__(self, table: DecodedTable, refuse: Refuse) -> None:
        self.kept = np.ones(len(table.messages), bool)
        self._messages = table.messages
        self._refuse = refuse

    def drop_one(self, row: int, refusal: Refused) -> None:
        if self.kept[row]:
            self.kept[row] = False
            self._refuse(int(self._messages[row]), refusal)

    def drop(self, faulty: NDArray[np.bool_] | pa.Array, refusal: Refused) -> None:
        for row in np.flatnonzero(np.asarray(faulty)).tolist():
            self.drop_one(row, refusal)

    def drop_long(self, names: pa.Array) -> None:
        if (
            names.null_count < len(names)
            and (pc.max(pc.binary_length(names)).as_py() or 0) > MAX_NAME
        ):
            too_long = pc.greater(pc.utf8_length(names), MAX_NAME).fill_null(False)
            self.drop(too_long, Refused.long_name())
