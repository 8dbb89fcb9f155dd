"""Reads a file as the commands do, and keeps all that the reader says."""

from dataclasses import dataclass, field

import pyarrow as pa

from mousse_connectors.batches import Rows
from mousse_connectors.files.findings import Findings
from mousse_connectors.files.reading import FileRequest, open_file
from mousse_connectors.files.settings import FileSettings


@dataclass
class Read:
    rows: list = field(default_factory=list)
    offsets: list = field(default_factory=list)
    notes: list = field(default_factory=list)
    warnings: list = field(default_factory=list)
    bad: list = field(default_factory=list)
    batches: int = 0

    def column(self, name):
        return [row.get(name) for row in self.rows]


def read(path, data=None, *, time=None, day_first=None, **settings):
    """Rows come as dictionaries with times in nanoseconds, and messages as bytes."""
    if data is not None:
        path.write_bytes(data.encode() if isinstance(data, str) else data)
    got = Read()
    request = FileRequest(
        path, FileSettings(**settings), lambda name: name == "entity", time, None, day_first
    )
    with open_file(
        request, Findings(got.notes.append, got.warnings.append, got.bad.extend)
    ) as file:
        for batch in file.batches():
            got.batches += 1
            got.offsets += batch.offsets.tolist()
            got.rows += _plain(batch.table) if isinstance(batch, Rows) else batch.values
    return got


def _plain(table):
    columns = [c.cast(pa.int64()) if pa.types.is_timestamp(c.type) else c for c in table.columns]
    return pa.record_batch(columns, table.schema.names).to_pylist()
