"""Opens a file under the user's settings, and completes them with what only the file can tell."""

from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

import pyarrow as pa
from msgspec.structs import replace

from bytewax_mousse.advice.suggestions import first_cells
from bytewax_mousse.errors import UsageError
from bytewax_mousse.settings import Settings
from bytewax_mousse.settings.input import InputSettings
from bytewax_mousse.settings.patterns import Patterns, find
from mousse_connectors.batches import Batch, Rows
from mousse_connectors.files.findings import Findings
from mousse_connectors.files.reading import OpenFile, Request, open_file
from mousse_connectors.formats.arrow import flatten
from mousse_connectors.formats.record import Refused

_MOST_LISTED = 12
_SAMPLE_CELLS = 30_000


@contextmanager
def open_input(
    path: Path, settings: Settings, findings: Findings
) -> Iterator[tuple[OpenFile, InputSettings]]:
    """The file, and the mapping to read it with."""
    mapping = settings.input
    naming = [*(mapping.entity or ["entity"]), *mapping.tags, *mapping.categories]
    names = Patterns(filter(None, [*naming, mapping.name_field]), branches=False)
    request = Request(
        path,
        settings.file,
        is_name=lambda column: column in names,
        time=mapping.time,
        time_unit=mapping.time_unit,
        day_first=mapping.day_first,
    )
    with open_file(request, findings) as file:
        if isinstance(file.first, Rows):
            _check_columns(flat(file.first, mapping).schema.names, mapping, findings)
        entity = mapping.default_entity or file.first.topic
        yield file, replace(mapping, default_entity=entity, day_first=file.day_first)


def flat(rows: Rows, mapping: InputSettings) -> pa.RecordBatch:
    """Nested columns by dotted path, as the processor will see them."""
    try:
        return flatten(rows.table, mapping.max_features)
    except Refused as refusal:
        raise UsageError(f"the table cannot be used: {refusal}") from None


def sample(batch: Batch) -> Batch:
    """The first records: few enough to be looked at one by one without a wait."""
    return first_cells(batch, _SAMPLE_CELLS)


def listing(names: list[str]) -> str:
    """Names for a sentence, cut short if they are many."""
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def _check_columns(columns: list[str], mapping: InputSettings, findings: Findings) -> None:
    """A table shows all its columns at once, so a mistyped name need not end in rejects."""

    def hint(wanted: str) -> str:
        folded = {column.casefold(): column for column in columns}
        close = get_close_matches(wanted.casefold(), folded, n=1)
        return f"did you mean {folded[close[0]]}?" if close else f"there are {listing(columns)}"

    needed = [("entity", name) for name in mapping.entity]
    needed += [("time", mapping.time or ""), ("feature names", mapping.name_field or "")]
    for role, name in needed:
        if name and not find(name, columns):
            raise UsageError(f"there is no column {name!r} for the {role}; {hint(name)}")
    if mapping.name_field:
        return  # Patterns then stand for cells, and not for columns.
    for role in ("include", "ignore", "tags", "counters", "categories"):
        for pattern in getattr(mapping, role):
            matching = Patterns([pattern])
            if "{" not in pattern and not any(column in matching for column in columns):
                findings.warn(f"{pattern!r} in input.{role} matches no column; {hint(pattern)}")
