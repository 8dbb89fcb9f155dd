"""Turns a text table's cells into numbers, however the locale or the spreadsheet wrote them.

Each block of a column is typed afresh, so a column may hold integers for a million rows and then a
fraction. Integers stay exact up to 2^64.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mousse_connectors.errors import InputError
from mousse_connectors.files import units

MISSING = frozenset(
    ["", "-", "--", "?", "\\n", "na", "n/a", "nan", "nat", "nil", "none", "null", "<na>", "#n/a"]
)


def _grammar(mark: str, group: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return rf"^[+-]?(?:(?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+)(?:e[+-]?\d+)?$"


_GRAMMARS = {".": _grammar(r"\.", ","), ",": _grammar(",", r"\.")}
_ANY_NUMBER = re.compile("|".join(_GRAMMARS.values()), re.ASCII)
_PLAIN = r"^[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|infinity)$"
_WORDS = {"true": "1", "false": "0"}
_CURRENCY_OR_PERCENT = re.compile(r"^[$€£¥] ?| ?[$€£¥%]$")
_NEGATIVE = re.compile(r"^\((.+)\)$|^(.*\d)-$")
_PROBE_CELLS = 32


def tidy(cell: str) -> str:
    """A would-be number in ASCII, with its minus in front, and without currency or percent sign."""
    cell = cell.lower()
    if not cell.isascii():
        plain = unicodedata.normalize("NFKC", cell)
        cell = plain.translate({0x2212: "-", 0x2013: "-", 0x2019: "'"})
    sign = ""
    if negative := _NEGATIVE.match(cell):
        sign, cell = "-", negative[1] or negative[2]
    elif cell.startswith("-"):
        sign, cell = "-", cell[1:]
    return sign + _WORDS.get(cell, _CURRENCY_OR_PERCENT.sub("", cell))


def is_number(cell: str) -> bool:
    """Whether a trimmed cell is a number under either decimal mark."""
    return _ANY_NUMBER.match(tidy(cell)) is not None


def measure(cell: str) -> tuple[str, float, str] | None:
    """Split a number with a unit as `units.split` does. Returns None for any other cell."""
    parts = units.split(unicodedata.normalize("NFKC", cell))
    return parts if parts and is_number(parts[0]) else None


@dataclass(slots=True)
class Column:
    """What the blocks so far have shown of one column."""

    name: str
    verbatim: bool
    """The column holds names, so 007 is not 7, and NA may be Namibia."""
    marks: set[str] = field(default_factory=set)
    """Decimal marks that some cell has proved, as 12,5 proves the comma."""
    has_numbers: bool = False
    unit: str | None = None
    """What its numbers are in, once a cell has named a unit."""
    unreadable: int = 0
    first_unreadable: tuple[int, str] | None = None


class ColumnTyper:
    """Types the blocks of one table. `decimal` is the mark, if the user gave it."""

    def __init__(self, columns: list[Column], delimiter: str, decimal: str | None) -> None:
        self.columns = columns
        self._delimiter = delimiter
        self._decimal = decimal

    def typed(self, block: list[pa.Array], lines: Sequence[int]) -> list[pa.Array]:
        """Arrays of text in; int64, uint64, float64 or text out. `lines` are for messages."""
        pairs = list(zip(self.columns, block, strict=True))
        quick = [self._quickly(column, cells) for column, cells in pairs]
        # Every column gives its evidence of the decimal mark before any is read by it.
        slow = {i: _DistinctCells(*pairs[i]) for i, array in enumerate(quick) if array is None}
        for index, distinct in slow.items():
            quick[index] = distinct.read(self._mark(distinct, lines), lines)
        return quick

    def _quickly(self, column: Column, cells: pa.Array) -> pa.Array | None:
        """Convert the usual cases at Arrow's speed.

        Returns None if the cells need a closer look.
        """
        if column.verbatim:
            return _trimmed(cells)
        probe = [cell.strip() for cell in cells[:_PROBE_CELLS].to_pylist() if cell]
        if not column.has_numbers and any(re.fullmatch(r"0\d+", cell) for cell in probe):
            column.verbatim = True  # Zeros in front mark a code, which must reach Kafka as it is.
            return _trimmed(cells)
        whole = all(cell.lstrip("-").isdigit() for cell in probe)
        point = self._decimal == "." or (self._decimal is None and column.marks == {"."})
        numbers = _cast(cells, pa.int64()) if whole else None
        if numbers is None and not whole and point and all(map(_ANY_NUMBER.match, probe)):
            numbers = _cast(cells, pa.float64())
        if numbers is not None and numbers.null_count < len(numbers):
            column.has_numbers = True
        return numbers

    def _mark(self, distinct: "_DistinctCells", lines: Sequence[int]) -> str:
        """The decimal mark to use for cells such as 1,234, which are numbers under either mark."""
        ambiguous = distinct.ambiguous()
        if self._decimal or not len(ambiguous):
            return self._decimal or "."
        shown = distinct.column.marks or set().union(*(column.marks for column in self.columns))
        if len(shown) == 1:
            return next(iter(shown))
        if self._delimiter != ";" and not pc.any(pc.match_substring(ambiguous, ",")).as_py():
            return "."
        cell = ambiguous[0].as_py()
        line = lines[distinct.row_of(cell)]
        raise InputError(
            f"line {line}: {cell!r} in column {distinct.column.name!r} may have a decimal mark or "
            "a thousands separator. Give --decimal . or --decimal ,"
        )


class _DistinctCells:
    """A block of a column, as its distinct cells and how each reads under each decimal mark."""

    def __init__(self, column: Column, cells: pa.Array) -> None:
        self.column = column
        self._cells = _trimmed(cells)
        encoded = self._cells.dictionary_encode()
        self._rows, self._distinct = encoded.indices, encoded.dictionary
        self._factors: NDArray[np.float64] | None = None
        lower = pc.utf8_lower(self._without_units())
        odd = pc.match_substring_regex(lower, r"[^ -~]|[$%(]|-$|^(true|false)$")
        tidied = pa.array(map(tidy, lower.filter(odd).to_pylist()), pa.string())
        self._missing = pc.is_in(lower, pa.array(MISSING))
        self._tidy = pc.replace_with_mask(lower, odd, tidied)
        self._fits = {m: pc.match_substring_regex(self._tidy, g) for m, g in _GRAMMARS.items()}
        point, comma = self._fits["."], self._fits[","]
        # An address such as 10.100.200.250 is no evidence, nor a number unless others give some.
        dotted = pc.match_substring_regex(self._tidy, r"^\d+(\.\d{3}){3}$")
        numbers = self._count(pc.and_not(pc.or_(point, comma), dotted))
        others = len(cells) - self._cells.null_count - self._count(self._missing) - numbers
        column.has_numbers |= numbers > others
        self._is_text = others > 0 and not column.has_numbers
        if not self._is_text:
            proofs = {".": pc.and_not(point, comma), ",": pc.and_not(comma, pc.or_(point, dotted))}
            column.marks |= {mark for mark, proof in proofs.items() if pc.any(proof).as_py()}

    def _without_units(self) -> pa.Array:
        """The distinct cells, less any unit that measures what the column's others do."""
        chosen = pc.match_substring_regex(self._distinct, units.WITH_UNIT)
        cells = self._distinct.filter(chosen).to_pylist()
        if not any(map(measure, cells[:_PROBE_CELLS])):
            return self._distinct
        found = list(map(measure, cells))
        named = Counter(each[2] for each in found if each and each[2])
        self.column.unit = self.column.unit or max(named, key=named.__getitem__, default="")
        parts = [
            each if each and each[2] in (self.column.unit, "") else (cell, 1.0, "")
            for cell, each in zip(cells, found, strict=True)
        ]
        self._factors = np.ones(len(self._distinct))
        self._factors[np.asarray(chosen)] = [factor for _, factor, _ in parts]
        return pc.replace_with_mask(self._distinct, chosen, pa.array(each[0] for each in parts))

    def ambiguous(self) -> pa.Array:
        if self._is_text:
            return self._tidy[:0]
        marked = pc.match_substring_regex(self._tidy, "[.,]")
        return self._tidy.filter(pc.and_(pc.and_(*self._fits.values()), marked))

    def row_of(self, tidy_cell: str) -> int:
        return int(pc.index(self._tidy.take(self._rows), tidy_cell).as_py())

    def read(self, mark: str, lines: Sequence[int]) -> pa.Array:
        """Numbers, if every cell is a number or is missing.

        Otherwise text, with its numbers tidied.
        """
        if self._is_text:
            # Any plain number makes a feature of the column, and then its text is lost.
            plain = pc.match_substring_regex(self._distinct, _PLAIN)
            if plain.true_count:
                self._note(pc.invert(pc.or_(plain, self._missing)), lines)
            return self._cells
        point, comma = self._fits["."], self._fits[","]
        by_comma = comma if mark == "," else pc.and_not(comma, point)
        with_comma = pc.replace_substring(_without(self._tidy, "[. '+]"), ",", ".")
        plain = pc.if_else(by_comma, with_comma, _without(self._tidy, "[, '+]"))
        readable = pc.or_(pc.or_(point, comma), pc.match_substring_regex(self._tidy, _PLAIN))
        plain = pc.if_else(self._missing, None, pc.if_else(readable, plain, self._distinct))
        unreadable = pc.invert(pc.or_(readable, self._missing))
        if self._factors is not None:
            scaled = pc.multiply(
                pc.if_else(readable, plain, None).cast(pa.float64()), self._factors
            )
            plain = pc.coalesce(scaled.cast(pa.string()), plain)
        if self._count(unreadable):
            self._note(unreadable, lines)
            return plain.take(self._rows)
        whole = pc.all(pc.match_substring_regex(plain, r"^-?\d+$"), min_count=0).as_py()
        for kind in (pa.int64(), pa.uint64()) if whole else ():
            if (integers := _cast(plain, kind)) is not None:
                return integers.take(self._rows)
        return plain.cast(pa.float64()).take(self._rows)

    def _note(self, unreadable: pa.Array, lines: Sequence[int]) -> None:
        row = pc.index(unreadable.take(self._rows), True).as_py()
        first = lines[row], self._cells[row].as_py()
        self.column.unreadable += self._count(unreadable)
        self.column.first_unreadable = self.column.first_unreadable or first

    def _count(self, chosen: pa.Array) -> int:
        return int(chosen.take(self._rows).true_count)


def _trimmed(cells: pa.Array) -> pa.Array:
    trimmed = pc.utf8_trim_whitespace(cells)
    return pc.if_else(pc.equal(trimmed, ""), None, trimmed)


def _without(cells: pa.Array, pattern: str) -> pa.Array:
    return pc.replace_substring_regex(cells, pattern, "")


def _cast(cells: pa.Array, kind: pa.DataType) -> pa.Array | None:
    try:
        return cells.cast(kind)
    except pa.ArrowInvalid:
        return None
