"""Turns samples and events into observations: tags, long form, counters and buckets."""

from collections.abc import Callable
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble import buckets, days, migration
from bytewax_mousse.partition.assemble.metric_types import SELDOM
from bytewax_mousse.partition.assemble.quantiles import with_quantiles
from bytewax_mousse.partition.assemble.rates import Sums, with_rates
from bytewax_mousse.partition.assemble.spilling import SpillingSeriesStore
from bytewax_mousse.partition.read.mapping import Records
from bytewax_mousse.partition.read.series import NO_KEY, Kind
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.formats.cells import Cells, distinct_numbers
from mousse_connectors.formats.record import natural_order

_MINUTE = 60 * 10**9
# A record further ahead than this closes nothing until the next one confirms its time.
_JUMP_BUCKETS = 3
_SPARE_BUCKETS = 8  # Open buckets allowed beyond those that lateness calls for.
_MOST_FINDINGS = 5000
_LARGEST_SETTING = 2**62


class SeriesEvent(NamedTuple):
    """Series that have stopped as of observation `row`, or that have appeared if `is_new`."""

    row: int
    is_new: bool
    features: list[str]
    since: int
    # For a stop, the nanoseconds of absence. For new series, the observations since the last new
    # one.
    span: int
    limit: int


class Assembled(NamedTuple):
    """Observations in the order of the log. `rows` have a slot, a time, an origin and a cause."""

    rows: NDArray[Any]
    names: list[str]
    cells: Cells
    series_events: list[SeriesEvent]
    sums: Sums | None  # If there are counts to test.


class Assembler:
    """Turns records into observations, which it keeps until the caller calls `take`."""

    def __init__(self, settings: InputSettings) -> None:
        width, lateness = settings.span("bucket") or 0, settings.span("lateness")
        lateness = min(width, _MINUTE) if lateness is None else lateness
        self.idle_after = width + lateness if width else None
        """How long an entity may send nothing before its open buckets are closed."""
        rules = {
            "width": width,
            "lateness": lateness,
            "long_jump": min(_JUMP_BUCKETS * width + lateness, _LARGEST_SETTING),
            "most_open": lateness // max(width, 1) + _SPARE_BUCKETS,
            "silence": settings.span("silence") or 0,
            "expiry": settings.span("expire_after") or 0,
            "fills": settings.fills,
            "report_new": settings.new_series,
            "max_features": min(settings.max_features, _LARGEST_SETTING),
            "max_total": min(settings.max_total_features, _LARGEST_SETTING),
            "max_categories": min(settings.max_categories, _LARGEST_SETTING),
        }
        self._store = self.spillable = SpillingSeriesStore(settings, rules)
        if settings.time_zone and days.follows_zone(width):
            self._store.midnights = days.midnights_in(settings.time_zone)
        self.findings: dict[tuple[int, str], None] = {}
        """What `metric_types` has found, and of which field, in the order found."""
        self._events = settings.events
        self._rates = settings.parsed_rates() if settings.has_counts else None
        self._numbered: tuple[object, object, NDArray[np.int64]] | None = None

    @property
    def refused(self) -> int:
        """How many values were left out at a limit on features."""
        return int(self._store.head["refused"])

    @property
    def has_utc_days(self) -> bool:
        store = self._store
        return days.follows_zone(int(store.head["width"])) and not len(store.midnights)

    def bucket_starts(self, times: NDArray[np.int64]) -> NDArray[np.int64]:
        return days.bucket_starts(self._store.midnights, int(self._store.head["width"]), times)

    def add(
        self,
        records: Records,
        begin: int,
        slots: NDArray[np.int64],
        offsets: NDArray[np.int64],
        idle: NDArray[Any],
    ) -> NDArray[np.int64]:
        """Add the records from `begin` on, whose entities are in `slots`. Returns the late ones.

        Each of the `idle` has its buckets closed after its row.
        """
        series, cells, store = records.series, records.numbers, self._store
        assert series is not None
        assert isinstance(cells, Cells)
        rows = slice(begin, begin + len(slots))
        cells = cells.renumbered(series.codes)[rows]
        codes = series.indicators[rows]
        if (
            not self._numbered
            or self._numbered[0] is not series
            or self._numbered[1] is not store.keys
        ):
            self._numbered = (
                series,
                store.keys,
                np.append(store.keys.numbers(series.keys), NO_KEY),
            )
        numbers = self._numbered[-1]
        store.admit(np.concatenate([slots, idle["slot"]]))
        if self._may_reach_a_limit(slots, len(cells.values) + 2 * codes.size, 2 * len(series.keys)):
            # Which series get the last free places must not depend on the order of the table's
            # columns, because other records of the batch decide that order.
            order = [(key.kind == Kind.COUNTER, natural_order(key.name)) for key in series.keys]
            cells = cells.only(cells.columns != NO_KEY).sorted_by(order)
        given = buckets.RecordColumns(
            slots=slots,
            times=np.array(records.times[rows]),
            offsets=np.array(offsets),
            tagged=series.tagged[rows].copy(),
            began=series.began[rows].copy(),
            declared=series.declared[rows].copy(),
            writers=series.writers[rows].copy(),
            indicators=numbers[codes],
            late=np.zeros(len(slots), bool),
            starts=cells.starts,
            keys=numbers[cells.columns],
            values=np.require(cells.values, requirements=["C", "W"]),
            idle_rows=idle["row"] - begin,
            idle_slots=idle["slot"].copy(),
            idle_done=np.zeros(1, np.int64),
        )
        self._run(len(slots) + 1, lambda done: buckets.add_records(store.tables(), given, done))
        return begin + np.flatnonzero(given.late)

    def close(self, slots: NDArray[np.int64], cause: int, now: int, for_good: bool) -> None:
        """Close these entities' buckets. Unless `for_good`, one from the far future stays open."""
        store = self._store
        slots = slots[slots < len(store.entities)]
        slots = slots[store.entities["open"][slots] > 0]
        store.admit(slots)
        self._run(
            len(slots),
            lambda done: buckets.close_all(store.tables(), slots, done, cause, now, for_good),
        )

    def forget(self, slots: NDArray[np.int64]) -> None:
        self._store.forget(slots)

    def take(self) -> Assembled | None:
        """The observations that have closed since the last call, if there are any."""
        store = self._store
        found = self._assembled() if store.head["rows"] else None
        store.reset_outputs()
        return found

    def _run(self, count: int, kernel: Callable[[int], int]) -> None:
        done = 0
        while done < count and (done := kernel(done)) < count:
            self._store.make_room()

    def _may_reach_a_limit(self, slots: NDArray[np.int64], in_all: int, for_one: int) -> bool:
        head, widest = self._store.head, int(self._store.entities["known"][slots].max())
        return bool(
            widest + for_one > head["max_features"] or head["known"] + in_all > head["max_total"]
        )

    def _assembled(self) -> Assembled:
        store, keys = self._store, self._store.keys
        if len(self.findings) < _MOST_FINDINGS:
            for finding, name in keys.take_findings():  # A type is that of all of a field's series.
                self.findings[finding, name if finding == SELDOM else name.partition("{")[0]] = None
        rows, given = store.rows[: store.head["rows"]].copy(), store.cells[: store.head["cells"]]
        lowest = min(int(given["output"].min(initial=0)), 0)
        used, columns = distinct_numbers(given["output"] - lowest)
        used = [each + lowest for each in used] if lowest else used
        names = list(map(keys.name_of if lowest else keys.outputs.__getitem__, used))
        cells = Cells(np.append(0, rows["end"]), columns, given["value"].copy())
        sums = None
        if self._rates is not None:
            kinds = np.array([keys.output_kinds[max(each, -1 - each)] for each in used], np.int64)
            names, cells = with_rates(sums := Sums(names, kinds, cells), self._rates)
        if store.keys.has_bins:
            names, cells = with_quantiles(names, cells)
        series_events = []
        noted = np.sort(
            store.series_events[: store.head["series_events"]], order=["row", "is_new", "since"]
        )
        for (row, is_new), group in groupby(
            noted, lambda series_event: (series_event["row"], series_event["is_new"])
        ):
            own = list(group)
            features = sorted(
                {keys.name_of(series_event["output"]) for series_event in own}, key=natural_order
            )
            facts = (int(own[0][name]) for name in ("since", "span", "limit"))
            series_events.append(SeriesEvent(int(row), bool(is_new), features, *facts))
        return Assembled(rows, names, cells, series_events, sums)

    def save(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        meta, arrays = self._store.save()
        return meta | {"local_days": bool(len(self._store.midnights))}, arrays

    def restore(self, meta: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        if meta["entities"] and not meta.get("local_days"):  # Up to 0.3.0, days went by UTC.
            self._store.midnights = days.NO_MIDNIGHTS
        if "tracks" not in arrays:
            meta, arrays = migration.migrate(arrays["series"].data, self._events)
        self._store.restore(meta, arrays)
