"""Finds a text table's delimiter and column names from its first lines.

Exports put titles, details and group names above the names, and units below them. The names are the
fullest row of labels that stands over columns of numbers or dates.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, islice, pairwise, takewhile
from typing import NamedTuple

from mousse_connectors.date_formats import is_date
from mousse_connectors.errors import InputError
from mousse_connectors.files.cells import MISSING, is_number, measure
from mousse_connectors.files.settings import FileSettings

SAMPLE_LINES = 200

_DELIMITERS = "\t;|, "  # Rarest first: a line of decimal commas splits well at commas too.
_SAMPLED_COLUMNS = 64
_MOST_HEADINGS = 12
_QUERY_ID = re.compile(r"[a-z]{1,2}\d+(_\d+)?")
_KNOWN_NAMES = {"entity", "time", "timestamp", "ts"}


@dataclass(frozen=True, slots=True)
class Header:
    """`names` has "" for a column without one. The rows begin at line `first_line`."""

    delimiter: str
    names: list[str]
    first_line: int


class _ParsedLine(NamedTuple):
    line: int
    end: int  # The line after its last.
    cells: list[str]


def find_header(lines: list[str], settings: FileSettings, note: Callable[[str], None]) -> Header:
    """Find the header in `lines`, which are the file's first lines with their line ends."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE | re.ASCII)
    if declared:  # Excel's way to name the delimiter.
        lines = ["\n", *lines[1:]]
    if settings.header:
        lines = ["\n"] * min(settings.header - 1, len(lines)) + lines[settings.header - 1 :]
    delimiter = settings.separator or (declared and declared[1]) or _delimiter(lines)
    rows = _rows(lines, delimiter)
    if not rows:
        raise InputError(
            "holds no table" + (f" from line {settings.header}" * bool(settings.header))
        )
    width = _usual_width(rows)
    classifier, names = _RowClassifier(rows, width), rows[0] if settings.header else None
    if settings.header is None:
        names = _names(rows, classifier)
    if names is None:
        first = next(row for row in rows if len(row.cells) == width)
        if settings.header is None:
            _refuse_labels_above(rows[: rows.index(first)], first)
            note("No row of column names was found; if there is one, give --header LINE.")
        return Header(delimiter, [""] * width, first.line)
    if names is not rows[0]:
        note(f"The column names are on line {names.line}; the lines above it were skipped.")
    later = [row for row in rows if row.line >= names.end]
    below = (
        list(takewhile(classifier.is_heading, later[:_MOST_HEADINGS])) if classifier.columns else []
    )
    if len(below) == len(later[:_MOST_HEADINGS]) > 1 or (settings.header and len(below) < 2):
        below = []  # Those are the table's own rows.
    if len(below) == 1:
        note(f"Line {below[0].line} was skipped as a row of units.")
    elif below:
        note(
            f"Lines {below[0].line} to {below[-1].line} were skipped as headings. "
            "To take the names from one, give --header LINE."
        )
    cells = [names.cells[0].removeprefix("#").strip(), *names.cells[1:]]
    cells = _with_whole_labels(cells, delimiter, width)
    if settings.header is None:
        cells = _told_apart(cells, [*rows[: rows.index(names)][-1:], *below[:1]], names.line)
    return Header(delimiter, cells, [names, *below][-1].end)


def _with_whole_labels(cells: list[str], delimiter: str, width: int) -> list[str]:
    """Rejoin names such as `up{job="api",code="500"}`, if that gives one for each column."""
    names: list[str] = []
    for cell in cells:
        if names and names[-1].count("{") > names[-1].count("}"):
            names[-1] += delimiter + cell
        else:
            names.append(cell)
    return names if len(names) == width else cells


def _told_apart(names: list[str], neighbours: list[_ParsedLine], line: int) -> list[str]:
    """Make repeated names unique by joining them with the row above or below, as in `cpu.max`."""
    given = [name for name in names if name]
    for row in neighbours if len(set(given)) < len(given) else ():
        if len(row.cells) == len(names):
            above = row.line < line
            others: list[str] = list(accumulate(row.cells, _filled))
            others = others if above else row.cells
            pairs = zip(others, names, strict=True)
            joined = [
                ".".join(filter(None, pair if above else pair[::-1]))
                if given.count(pair[1]) > 1
                else pair[1]
                for pair in pairs
            ]
            if len(set(filter(None, joined))) == len(given):
                return joined
    return names


def _filled(last: str, cell: str) -> str:
    return cell or last


def _rows(lines: list[str], delimiter: str) -> list[_ParsedLine]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)) and not cells[0].startswith("```"):
                rows.append(
                    _ParsedLine(line, reader.line_num + 1, [cell.strip() for cell in cells])
                )
            line = reader.line_num + 1
    except csv.Error:
        pass  # The rows so far will do; reading them for good explains the fault.
    return rows


def _usual_width(rows: list[_ParsedLine]) -> int:
    """The commonest number of cells among the later rows, which a long preamble does not reach."""
    widths = Counter(len(row.cells) for row in rows[len(rows) // 2 :])
    return max(widths, key=lambda width: (widths[width], width))


def _delimiter(lines: list[str]) -> str:
    def merit(delimiter: str) -> tuple[bool, float]:
        rows = _rows(lines, delimiter)
        if not rows or (width := _usual_width(rows)) == 1:
            return False, 0
        alike = [row for row in rows if len(row.cells) == width]
        values = sum(map(_is_value, alike[-1].cells[:_SAMPLED_COLUMNS]))
        if delimiter == " " and (len(alike) < len(rows) or not values):
            return False, 0  # Spaces also stand inside dates and names.
        return values > 0, len(alike) / len(rows)

    # A comma wins among those that split nothing.
    best = max(_DELIMITERS, key=merit)
    return best if merit(best)[1] else ","


@lru_cache(maxsize=4096)
def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or measure(cell) is not None


def _is_label(cell: str) -> bool:
    return cell.lower() not in MISSING and not _is_value(cell)


class _RowClassifier:
    """Tells data from headings, by what a row holds in the columns that later have values."""

    def __init__(self, rows: list[_ParsedLine], width: int) -> None:
        body = [row.cells for row in rows[len(rows) // 2 :] if len(row.cells) == width][-20:]
        holding_values = (
            index
            for index, cells in enumerate(zip(*body, strict=True))
            if sum(map(_is_value, cells)) > sum(map(_is_label, cells))
        )
        self.columns = list(islice(holding_values, _SAMPLED_COLUMNS))
        self.width = width
        self._hashed = any(cells[0].startswith("#") for cells in body)
        self._filled = max(map(_filled_width, body), default=width)

    def is_data(self, row: _ParsedLine) -> bool:
        if len(row.cells) != self.width or _is_numbered_header(row.cells):
            return False
        if row.cells[0].startswith("#") and not self._hashed:
            return False
        values = self._count(_is_value, row)
        return values > self._count(_is_label, row) and values >= len(self.columns) / 2

    def may_be_names(self, row: _ParsedLine) -> bool:
        labelled = self._count(_is_label, row) or _is_numbered_header(row.cells)
        return len(row.cells) >= self._filled and bool(labelled or not self.columns)

    def is_heading(self, row: _ParsedLine) -> bool:
        """Whether a row has no value, and has either a label in place of one or only dashes."""
        dashes = set(row.cells) <= {"", "-"} and len(row.cells) > 1
        return not self._count(_is_value, row) and (dashes or self._count(_is_label, row) > 0)

    def _count(self, test: Callable[[str], bool], row: _ParsedLine) -> int:
        return sum(test(row.cells[index]) for index in self.columns if index < len(row.cells))


def _names(rows: list[_ParsedLine], classifier: _RowClassifier) -> _ParsedLine | None:
    if not classifier.columns:
        return next(filter(classifier.may_be_names, rows), rows[0])
    above = takewhile(lambda row: not classifier.is_data(row), rows)
    # Details such as "Rows,80" can pass for data, but then an empty line sets the table off.
    set_off = (row for last, row in pairwise(rows[: len(rows) // 2 + 1]) if row.line > last.end)
    found = list(filter(classifier.may_be_names, above)) or list(
        filter(classifier.may_be_names, set_off)
    )

    def merit(row: _ParsedLine) -> tuple[bool, bool, int, bool]:
        # Among several headings, those like m1 and m2 say least.
        says_little = len(found) > 2 and all(map(_QUERY_ID.fullmatch, row.cells[1:]))
        fits = _filled_width(row.cells) <= classifier.width  # A line of details may be longer.
        return not row.cells[0].startswith("#"), fits, len(set(row.cells) - {""}), not says_little

    return max(found, key=merit, default=None)


def _is_numbered_header(cells: list[str]) -> bool:
    """Names that are mostly numbers, as pandas writes for an array: `entity,0,1,2`."""
    numbers = [cell for cell in cells if cell.isdigit()]
    counting = len(numbers) > 2 and numbers == [str(n) for n in range(len(numbers))]
    return counting or not _KNOWN_NAMES.isdisjoint(cell.lower() for cell in cells[:2])


def _filled_width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _refuse_labels_above(above: list[_ParsedLine], first: _ParsedLine) -> None:
    """Raise if a narrower row of text stands right above the first row of data.

    That means that the rows were split at the wrong delimiter.
    """
    if above and above[-1].end == first.line and not above[-1].cells[0].startswith("#"):
        raise InputError(
            f"line {above[-1].line} has {len(above[-1].cells)} names, but the rows under it have "
            f"{len(first.cells)} fields. If their commas are decimal marks, give --delimiter ';'. "
            "If the columns have no names, give --header 0"
        )
