"""Turns records, and the rates of counters, into the columns that the compiled pass takes."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble.rates import Sums, has_series
from bytewax_mousse.partition.assemble.trace import Admitted
from bytewax_mousse.partition.counts.layout import MOST_COUNT
from bytewax_mousse.partition.counts.tally import NO_LABEL, Arrivals, LabelTable, hash_labels
from bytewax_mousse.partition.read.plan import first_label
from bytewax_mousse.partition.read.series import NO_KEY, Key, Kind
from bytewax_mousse.partition.read.stage import Mapped
from bytewax_mousse.settings.input import InputSettings
from bytewax_mousse.settings.rates import Operand, tags_of
from mousse_connectors.formats.cells import Cells
from mousse_connectors.formats.columns import NO_TEXT

_BY_RECORD = ("buckets", "times", "volumes", "numerators", "denominators", "slices", "categories")


class Measures:
    """What the settings ask to be counted.

    The volume is the number of events. Without `events`, it is the denominator of the first rate,
    if `counts` lists that and there are buckets.
    """

    def __init__(self, settings: InputSettings, bucket_starts: Callable[[Any], Any]) -> None:
        self._settings, self.rates = settings, settings.parsed_rates()
        self._bucket_starts = bucket_starts
        self.events = settings.events
        self._width = settings.span("bucket") or 0
        self.operands = [each for rate in self.rates for each in rate.operands]
        self._summed = self.operands[1] if self._width and not settings.events else None
        self.volume_name = self._summed.field if self._summed else "count"
        self._rate_keys = [_key(f"{rate.name}\0{rate.text}") for rate in self.rates]
        categories = [*settings.categories, *["count"] * bool(settings.tags)] * settings.events
        self._groups = np.array(list(map(_key, [*settings.explain_by, *categories])), np.int64)
        self._categories = len(categories)
        self._usual = np.array([settings.usual_rates.get(rate.name, np.nan) for rate in self.rates])
        self._last: tuple[Mapped, Arrivals] | None = None
        self.nothing = self._blank(0, [])

    def of_records(self, admitted: Admitted) -> Arrivals:
        if not self._last or self._last[0] is not admitted.piece:
            self._last = admitted.piece, self._of_table(admitted.piece)
        whole, rows = self._last[1], slice(admitted.begin, admitted.begin + len(admitted.slots))
        return whole._replace(
            slots=admitted.slots,
            positions=np.array(admitted.offsets, np.int64),
            amount_starts=whole.amount_starts[rows.start :],
            **{name: getattr(whole, name)[rows] for name in _BY_RECORD},
        )

    def end_batch(self) -> None:
        self._last = None

    def volumes(self, sums: Sums) -> NDArray[np.float64]:
        columns = sums.kinds == (Kind.TOTAL if self._summed else Kind.EVENTS)
        if self._summed:
            columns &= sums.columns_of(self._summed)
        return np.asarray(sums.total(columns).clip(0, MOST_COUNT))

    def _of_table(self, piece: Mapped) -> Arrivals:
        records, settings, series = piece.records, self._settings, piece.records.series
        assert series is not None
        assert isinstance(records.numbers, Cells)
        cells, keys, count = (
            records.numbers.renumbered(series.codes),
            series.keys,
            len(records.rows),
        )
        coded = [
            first_label(piece.columns, candidates).dictionary_encode()
            for candidates in piece.plan.explain_by.values()
        ]
        texts = [pa.array(list(map(_label, keys)) if settings.events else [], pa.string())]
        for field, each in zip(piece.plan.explain_by, coded, strict=True):
            prefix = pa.scalar(f"{field}=", pa.string())
            texts.append(pc.binary_join_element_wise(prefix, each.dictionary, NO_TEXT))
        firsts = len(self.rates) + np.cumsum([0, *map(len, texts)])
        found = self._blank(count, texts)
        found.times[:] = records.times
        found.buckets[:] = self._bucket_starts(records.times)
        for place, each in enumerate(coded):
            codes = each.indices.fill_null(NO_LABEL).to_numpy()[records.rows]
            found.slices[:, place] = np.where(codes == NO_LABEL, codes, codes + firsts[place + 1])
        marks, matched = series.indicators, len(piece.plan.categories)
        for place, rate in enumerate(self.rates):
            if rate.operands:
                above, below = (_sum(cells, _fitting(keys, each)) for each in rate.operands)
            else:
                above, below, matched = marks[:, matched] != NO_KEY, np.ones(count), matched + 1
            found.numerators[:, place], found.denominators[:, place] = above, below
        if not settings.events:
            if self._summed:
                is_total = np.array([key.kind == Kind.TOTAL for key in keys] + [False])
                found.volumes[:] = _sum(cells, _fitting(keys, self._summed) & is_total)
            return found
        found.volumes[:] = 1
        marks = marks[:, [*range(len(settings.categories)), -1][: self._categories]]
        found.categories[:] = np.where(marks == NO_KEY, NO_LABEL, marks + firsts[0])
        labels = np.append(firsts[0] + np.arange(len(keys)), NO_LABEL)
        for operand in self.operands:
            labels[_fitting(keys, operand)] = NO_LABEL
        return found._replace(
            amount_starts=np.array(cells.starts),
            amount_labels=labels[cells.columns],
            amounts=cells.values.clip(-(MOST_COUNT**2), MOST_COUNT**2),
        )

    def of_counters(self, sums: Sums, slots: NDArray[np.int64]) -> Arrivals:
        """A record for each counter of each row. Its counts are per second."""
        if not self.operands or not (is_counter := sums.kinds == Kind.COUNTER).any():
            return self.nothing
        fitting = {each: sums.columns_of(each) for each in self.operands}
        wanted = is_counter & np.any(list(fitting.values()), axis=0)
        cells = sums.cells.only(wanted[sums.cells.columns]).sorted_by(sums.names)
        columns, places = np.unique(cells.columns, return_inverse=True)
        tags = [tags_of(sums.names[column]) for column in columns.tolist()]
        texts: list[str] = []
        labels = np.full((len(tags), len(self._settings.explain_by)), NO_LABEL)
        for place, field in enumerate(self._settings.explain_by):
            for column, own in enumerate(tags):
                if value := own.get(field.casefold()):
                    labels[column, place] = len(self.rates) + len(texts)
                    texts.append(f"{field}={value}")
        values = cells.values.clip(0, MOST_COUNT)
        rows, found = cells.rows(), self._blank(len(places), [pa.array(texts, pa.string())])
        found.slots[:], found.positions[:], found.slices[:] = slots[rows], rows, labels[places]
        for place, rate in enumerate(self.rates):
            above, below = (fitting[each] for each in rate.operands)
            is_missing = np.isnan(sums.total(above))[rows] & below[cells.columns]
            found.numerators[:, place] = np.where(is_missing, np.nan, values * above[cells.columns])
            found.denominators[:, place] = values * below[cells.columns]
        return found

    def _blank(self, count: int, texts: Sequence[pa.Array]) -> Arrivals:
        """Records that count nothing yet. Their labels are the rates' names, and then `texts`."""
        joined = pa.concat_arrays(
            [pa.array([rate.name for rate in self.rates], pa.string()), *texts]
        )
        _, offsets, text = joined.buffers()
        starts = np.frombuffer(offsets, np.int32, len(joined) + 1) if len(joined) else [0]
        labels = LabelTable(
            np.zeros(len(joined), np.int64),
            np.array(starts, np.int64),
            np.array(np.frombuffer(text or b"", np.uint8)),
        )
        labels.keys[: len(self.rates)] = self._rate_keys
        if count:
            hash_labels(labels, len(self.rates))

        def zeros(*shape: int, kind: Any = np.int64) -> NDArray[Any]:
            return np.zeros((count, *shape), kind)

        return Arrivals(
            slots=zeros(),
            times=zeros(),
            buckets=zeros(),
            positions=zeros(),
            volumes=zeros(kind=np.float64),
            numerators=zeros(len(self.rates), kind=np.float64),
            denominators=zeros(len(self.rates), kind=np.float64),
            slices=zeros(len(self._settings.explain_by)),
            categories=zeros(self._categories),
            amount_starts=np.zeros(count + 1, np.int64),
            amount_labels=np.zeros(0, np.int64),
            amounts=np.zeros(0),
            labels=labels,
            usual_rates=self._usual,
            groups=self._groups,
        )


def _key(text: str) -> int:
    digest = hashlib.blake2b(text.encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def _label(key: Key) -> str:
    """The feature that a series' test is known by."""
    stem, brace, tags = key.name.partition("{")
    return f"{stem}.mean{brace}{tags}" if key.kind == Kind.AMOUNT else key.name


def _fitting(keys: list[Key], operand: Operand) -> NDArray[np.bool_]:
    """Which series an operand adds up record by record. The last place is that of `NO_KEY`."""
    summed = (Kind.GAUGE, Kind.TOTAL, Kind.AMOUNT)
    return np.array(
        [key.kind in summed and has_series(operand, key.name) for key in keys] + [False]
    )


def _sum(cells: Cells, fitting: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Each record's sum of these series. A count is never negative."""
    own = cells.only(fitting[cells.columns])
    return np.asarray(
        np.bincount(own.rows(), np.clip(own.values, 0, MOST_COUNT), len(own)), np.float64
    )
