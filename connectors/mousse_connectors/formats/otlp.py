"""OpenTelemetry metrics, as the collector's Kafka exporter writes them in either encoding.

A resource is an entity. A sum that only rises becomes a rate, and a histogram the rate of its count
and of its bins. The metrics and data points of many messages are read at once.
"""

import re
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count
from types import ModuleType
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa

from mousse_connectors.formats import otlp_histograms, otlp_json, otlp_proto
from mousse_connectors.formats.cells import Cells
from mousse_connectors.formats.otlp_points import (
    EXPONENTIAL,
    HISTOGRAM,
    NUMBER,
    TYPES,
    DataPoints,
    Ints,
    MetricKind,
    Metrics,
    Requests,
)
from mousse_connectors.formats.points import Fields, PointColumns
from mousse_connectors.formats.record import (
    BEGAN,
    CUMULATIVE,
    DELTA,
    MAX_NAME,
    MEASUREMENT,
    MOST_VALUES,
    TYPE,
    WRITER,
    Record,
    Refused,
)

MARKS = ()
RAW = ("resourceMetrics",)
FIRST_BYTE = b"\n"  # Of the Protobuf encoding.
JSON_START = re.compile(rb'\s*\{\s*"resourceMetrics"\s*:\s*\[')

_NO_VALUE = 1  # A flag.
_ONE_SCRAPE = 10**9  # The scrapers of one receiver date their points some milliseconds apart.
_LONGEST_SUFFIX = 32  # That a field adds to its metric's name.


class OtlpMessage(NamedTuple):
    """A message whose data points are still unread. `encoding` is the module that reads them."""

    encoding: ModuleType
    parsed: Any


def unwrap(document: Record) -> list[OtlpMessage] | None:
    if not isinstance(document.get("resourceMetrics"), list):
        return None
    return [parse_json(msgspec.json.encode(document))]


def parse_json(message: bytes) -> OtlpMessage:
    return OtlpMessage(otlp_json, otlp_json.request(message))


def of_protobuf(message: bytes) -> OtlpMessage:
    return OtlpMessage(otlp_proto, message)


class _PointRows(NamedTuple):
    """Records, each of a data point."""

    owners: Ints  # The place of its metric among all of the requests'.
    metrics: Ints
    tags: Ints
    times: Ints
    began: Ints


def table(requests: Sequence[OtlpMessage]) -> tuple[PointColumns | None, Ints]:
    """The records of requests in one encoding, and the request of each.

    Raises `Refused` if any request is at fault.
    """
    try:
        tree: Requests = requests[0].encoding.requests([each.parsed for each in requests])
        gathered = _Gathered(tree.metrics)
        found = list(gathered.rows())
    except ValueError as error:
        raise Refused("not OTLP", error) from None
    if not found:
        return None, np.empty(0, np.int64)
    parts, of_parts = zip(*found, strict=True)
    rows, cells = _PointRows(*map(np.concatenate, zip(*parts, strict=True))), Cells.join(of_parts)
    instances = tree.instance_of[tree.scope_of][rows.owners]
    if len(cells.values) > MOST_VALUES:
        sizes = np.bincount(tree.message_of[instances], np.diff(cells.starts))
        if sizes.max() > MOST_VALUES:
            raise Refused("too large", f"the limit is {MOST_VALUES:,} values")
    if rows.times.min() < 0:
        raise Refused("bad time", "a data point is dated after the year 2262")
    if len(parts) > 1 or ((np.diff(rows.times) < 0) & (np.diff(instances) == 0)).any():
        order = np.lexsort((rows.owners, rows.times, instances))
        rows, cells = _PointRows(*(column[order] for column in rows)), cells.take(order)
        instances = instances[order]
    resources, processes = zip(*tree.resources, strict=True)
    names = np.array([zlib.crc32(name.encode()) for name in tree.names])[tree.name_of]
    writers = (np.array(processes)[tree.resource_of[tree.instance_of]] ^ names) >> 1 | 1
    times = _scrape_times(instances, rows.times)
    # A delta's interval keeps its length.
    is_delta = np.array([head.get(TYPE) == DELTA for head in gathered.heads])[rows.metrics]
    began = np.where(is_delta & (rows.began > 0), rows.began + times - rows.times, rows.began)
    columns = PointColumns(
        list(resources),
        tree.resource_of[instances],
        pa.array(times, mask=times == 0),
        Fields(gathered.fields(), cells, lambda places: cells.values[places].tolist()),
        more=[(gathered.heads, rows.metrics), (gathered.tags, rows.tags)],
        whole={BEGAN: np.maximum(began, 0), WRITER: writers[tree.scope_of][rows.owners]},
    )
    return columns, tree.message_of[instances]


class _Gathered:
    """Makes records of metrics, and numbers their fields and their sets of tags as it goes."""

    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self.heads = list(map(_head, metrics.kinds))
        self.tags: list[Record] = []
        self._fields: dict[str, int] = defaultdict(count().__next__)

    def fields(self) -> list[str]:
        return list(self._fields)

    def rows(self) -> Iterator[tuple[_PointRows, Cells]]:
        kinds, kind_of, sizes, points_of = self._metrics
        types = np.array([TYPES.get(each.what, -1) for each in kinds], int)[kind_of]
        for kind in np.unique(types[sizes > 0]).tolist():
            points = points_of(kind)
            owners = np.repeat(np.arange(len(types)), np.where(types == kind, sizes, 0))
            tags, kept = len(self.tags) + points.tags_of, points.flags & _NO_VALUE == 0
            self.tags += points.tags
            for metrics, cells in self._cells(kind, points, kind_of[owners]):
                rows, cells = self._as_typed(
                    _PointRows(owners, metrics, tags, points.times, points.began), cells
                )
                if kept.all():
                    yield rows, cells
                elif kept.any():
                    yield _PointRows(*(column[kept] for column in rows)), cells.only_rows(kept)

    def _cells(self, kind: int, points: DataPoints, metrics: Ints) -> Iterator[tuple[Ints, Cells]]:
        if kind == NUMBER:
            fields = np.zeros(len(self.heads), np.int64)
            used = np.flatnonzero(np.bincount(metrics))
            fields[used] = [self._number(each, "") for each in used.tolist()]
            yield metrics, Cells(np.arange(len(metrics) + 1), fields[metrics], points.values)
        elif kind == HISTOGRAM:
            yield metrics, otlp_histograms.explicit(points, metrics, self._number)
        elif kind == EXPONENTIAL:
            delta = self._are(DELTA, metrics)
            yield metrics, otlp_histograms.exponential(points, metrics, self._number, delta)
        else:  # A summary's quantiles are gauges, and so a record of their own.
            gauges = len(self.heads) + metrics
            self.heads += [{MEASUREMENT: head[MEASUREMENT]} for head in self.heads]
            yield gauges, otlp_histograms.quantiles(points, metrics, self._number)
            yield metrics, otlp_histograms.totals(points, metrics, self._number)

    def _as_typed(self, rows: _PointRows, cells: Cells) -> tuple[_PointRows, Cells]:
        """A delta becomes a rate, and a gauge has no beginning."""
        delta = self._are(DELTA, rows.metrics) & (rows.began > 0) & (rows.began < rows.times)
        if delta.any():
            seconds = np.where(delta, (rows.times - rows.began) / 1e9, 1)
            with np.errstate(over="ignore"):
                cells = Cells(cells.starts, cells.columns, cells.values / cells.spread(seconds))
        began = np.where(delta | self._are(CUMULATIVE, rows.metrics), rows.began, 0)
        return rows._replace(began=began), cells

    def _are(self, declared: str, metrics: Ints) -> Any:
        return np.array([head.get(TYPE) == declared for head in self.heads])[metrics]

    def _number(self, metric: int, suffix: str) -> int:
        return self._fields[self.heads[metric][MEASUREMENT] + suffix]


def _head(kind: MetricKind) -> Record:
    if len(kind.name) + _LONGEST_SUFFIX > MAX_NAME:
        raise Refused.long_name()
    head = {MEASUREMENT: kind.name}
    if kind.is_delta and kind.what not in ("gauge", "summary"):
        return head | {TYPE: DELTA}
    is_level = kind.what == "gauge" or (kind.what == "sum" and not kind.is_monotonic)
    return head if is_level else head | {TYPE: CUMULATIVE}


def _scrape_times(instances: Ints, times: Ints) -> Ints:
    """Give a resource's points of one scrape the same time, so that they make one observation."""
    firsts = np.flatnonzero(np.diff(instances, prepend=-1) | np.diff(times, prepend=-1))
    scrapes, scrape, last = [], 0, -1
    for instance, time in zip(instances[firsts].tolist(), times[firsts].tolist(), strict=True):
        scrape, last = scrape * (instance == last), instance
        scrapes.append(scrape := time if time > scrape + _ONE_SCRAPE else scrape)
    return np.repeat(np.array(scrapes, np.int64), np.diff(firsts, append=len(times)))
