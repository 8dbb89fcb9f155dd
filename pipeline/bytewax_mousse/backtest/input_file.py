"""Opens a file under the user's settings, and completes them with what only the file can tell."""

from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pyarrow as pa
from msgspec.structs import replace
from numpy.typing import NDArray

from bytewax_mousse.advice.roles import may_match_tags
from bytewax_mousse.advice.suggestions import first_cells
from bytewax_mousse.errors import UsageError
from bytewax_mousse.partition.read.stage import Mapped, ReadStage
from bytewax_mousse.settings import Settings
from bytewax_mousse.settings.input import InputSettings
from bytewax_mousse.settings.patterns import Patterns, find
from mousse_connectors.batches import NO_TIME, Batch, Rows
from mousse_connectors.date_formats import DIGITS
from mousse_connectors.files.findings import Findings
from mousse_connectors.files.reading import FileRequest, OpenFile, open_file
from mousse_connectors.formats.arrow import flatten
from mousse_connectors.formats.points import numbered
from mousse_connectors.formats.record import Refused
from mousse_connectors.times import spell_dates

_MOST_LISTED = 12
_SAMPLE_CELLS = 30_000
_DATED_RECORDS = 20_000
_LEAST_FALLS, _FALLS_PER_RISE = 3, 3


@contextmanager
def open_input(
    path: Path, settings: Settings, findings: Findings
) -> Iterator[tuple[OpenFile, InputSettings]]:
    """The file, and the mapping to read it with. With views, that is the first one's."""
    views = [view.input for view in settings.by_view().values()]
    mapping = views[0]
    names = Patterns((name for view in views for name in _naming(view)), branches=False)
    request = FileRequest(
        path,
        settings.file,
        is_name=lambda column: column in names,
        time=mapping.time,
        time_unit=mapping.time_unit,
        day_first=mapping.day_first,
        time_zone=mapping.time_zone,
        max_features=mapping.max_features,
    )
    with open_file(request, findings) as file:
        if isinstance(file.first, Rows):
            for view in views:
                _check_columns(flat(file.first, view).schema.names, view, findings)
        entity = mapping.default_entity or file.first.topic
        mapping = replace(mapping, default_entity=entity, day_first=file.day_first)
        entities, times = _first_times(file.first, mapping)
        if not mapping.time_unit and spell_dates(times):
            findings.note(
                f'Times such as 20240131 are read as dates: input.time_unit = "{DIGITS}".'
            )
            mapping = replace(mapping, time_unit=DIGITS)
        if _is_newest_first(entities, times):
            findings.note("The newest record comes first, so the file is read from its end.")
            file.reverse()
        yield file, mapping


def completed(view: InputSettings, mapping: InputSettings) -> InputSettings:
    """A view's settings, with what `open_input` has found out for the first one's `mapping`."""
    found = ("default_entity", "day_first", "time_unit")
    return replace(view, **{n: getattr(mapping, n) for n in found if getattr(view, n) is None})


def _naming(mapping: InputSettings) -> Iterator[str]:
    """The patterns of the columns whose cells are names, even if they look like numbers."""
    naming = [*(mapping.entity or ["entity"]), *mapping.tags, *mapping.categories]
    return filter(None, [*naming, mapping.name_field])


def _first_times(
    first: Batch, mapping: InputSettings
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The entities of the file's first records, as numbers, and their times."""
    pieces = ReadStage(mapping).read(first.cut(slice(_DATED_RECORDS))).pieces
    parts = [piece.records for piece in pieces if isinstance(piece, Mapped)]
    _, entities = numbered(name for part in parts for name in part.entities.to_pylist())
    times = np.concatenate([entities[:0], *(part.times for part in parts)])
    return entities[times != NO_TIME], times[times != NO_TIME]


def _is_newest_first(entities: NDArray[np.int64], times: NDArray[np.int64]) -> bool:
    """Whether time runs backwards in the file.

    It goes by the steps between each entity's own records. If no entity has two records yet, it
    goes by the steps between all records.
    """
    order = np.argsort(entities, kind="stable")
    steps = np.diff(times[order].astype(float))[np.diff(entities[order]) == 0]
    steps = steps if steps.any() else np.diff(times.astype(float))
    falls, rises = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
    return bool(falls >= _LEAST_FALLS and falls >= _FALLS_PER_RISE * rises)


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
    """Check the names in the settings against a table's columns.

    A table shows all its columns at once, so a mistyped name can be reported before any row is
    rejected.
    """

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
    for role in ("include", "ignore", "tags", "counters", "counts", "hold", "categories"):
        for pattern in getattr(mapping, role):
            matching = Patterns([pattern])
            by_tags = "{" in pattern or (mapping.tags and may_match_tags(role, pattern))
            if not by_tags and not any(column in matching for column in columns):
                findings.warn(f"{pattern!r} in input.{role} matches no column; {hint(pattern)}")
