"""The fields of OTLP's histograms and summaries. Quantiles are taken from the bins later."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from mousse_connectors.formats.cells import Cells, distinct_numbers, starts_of
from mousse_connectors.formats.otlp_points import Bins, DataPoints, Floats, Ints
from mousse_connectors.formats.record import ALONE, BOUND, SUM

Number = Callable[[int, str], int]
"""From a metric's number and what a field adds to its name, to the field's number."""

_SCALE, _MOST_BINS = 2, 400  # Exponential bins are brought to this scale: each is 19% wider.
_SCALES = range(-10, 31)
_Triples = tuple[Ints, Ints, Floats]  # Of cells: their points, their fields and their values.


def explicit(points: DataPoints, metrics: Ints, number: Number) -> Cells:
    """Point i is of the metric `metrics[i]`."""
    assert points.bins is not None
    bounds, bounds_of, lengths, counts = points.bins
    sizes = np.array(list(map(len, bounds)))[bounds_of]
    rows, places = _unrolled(lengths)
    below = _running_totals(counts, lengths)
    kept = places < sizes[rows]
    layouts, layout_of = distinct_numbers(metrics * len(bounds) + bounds_of)
    fields = [
        [number(each // len(bounds), name) for name in _names(bounds[each % len(bounds)])]
        for each in layouts
    ]
    firsts = starts_of(np.array(list(map(len, fields))))[layout_of]
    flat = np.array([field for own in fields for field in own], np.int64)
    rows = rows[kept]
    bins = rows, flat[firsts[rows] + places[kept]], below[kept]
    return _with_totals(points, metrics, number, bins, sizes > 0, np.zeros(len(sizes), bool))


def exponential(points: DataPoints, metrics: Ints, number: Number, delta: Any) -> Cells:
    """Values at or below 0 count as lying in the lowest bin.

    The bins of a `delta` point each stand alone, since the next point may have other bins, and a
    bucket must be able to add them up.
    """
    scales, offsets, (_, _, lengths, counts) = _exponential_bins(points)
    merged = np.maximum(scales - _SCALE, 0)
    lowest, highest = offsets >> merged, (offsets + lengths - 1) >> merged
    wide = 1 << np.maximum(_SCALE - scales, 0)  # How many bins of our scale one of its own covers.
    parts = np.where(delta & ((highest - lowest + 1) * wide < _MOST_BINS), wide, 1)
    binned = (lengths > 0) & (highest - lowest + 2 <= _MOST_BINS)
    # The first of a point's bins ends where its own begin, and holds all that lies below them.
    sizes = np.where(binned, (highest - lowest + 1) * parts + 1, 0)
    rows, places = _unrolled(sizes)
    ranks = starts_of(np.where(binned, highest - lowest + 1, 0))
    owners, indexes = _unrolled(lengths)
    targets = ranks[owners] + ((offsets[owners] + indexes) >> merged[owners]) - lowest[owners]
    used = binned[owners]
    sums = np.bincount(targets[used], counts[used], minlength=ranks[-1] + 1)
    rest = points.values - np.bincount(owners, counts, minlength=len(sizes))
    inner = sums[ranks[rows] + np.maximum(places - 1, 0) // parts[rows]] / parts[rows]
    alone = np.where(places == 0, rest[rows], inner)
    values = np.where(delta[rows], alone, _running_totals(alone, sizes))
    # A bound is 2 to the power of a quarter of this, and is held within the range of floats.
    steps = np.clip((lowest * wide)[rows] + places * (wide // parts)[rows], -4400, 4092) + 4400
    distinct, field_of = distinct_numbers(metrics[rows] * 8500 + steps)
    is_delta = dict(zip(metrics.tolist(), delta.tolist(), strict=True))
    fields = [
        number(metric, f"{BOUND}{ALONE * is_delta[metric]}{2.0 ** ((step - 4400) / 4)}")
        for metric, step in (divmod(each, 8500) for each in distinct)
    ]
    bins = rows, np.array(fields, np.int64)[field_of], values
    return _with_totals(points, metrics, number, bins, binned, delta)


def totals(points: DataPoints, metrics: Ints, number: Number) -> Cells:
    none, no = np.empty(0, np.int64), np.zeros(len(metrics), bool)
    points = points._replace(sums=np.nan_to_num(points.sums, posinf=np.inf, neginf=-np.inf))
    return _with_totals(points, metrics, number, (none, none, np.empty(0)), no, no)


def quantiles(points: DataPoints, metrics: Ints, number: Number) -> Cells:
    """Those that a summary has worked out itself."""
    found = [
        (row, number(metric, f".p{100 * (each.quantile or 0):g}"), each.value or 0)
        for row, (metric, point) in enumerate(zip(metrics.tolist(), points.objects(), strict=True))
        for each in point.quantile_values or ()
    ]
    rows, fields, values = np.array(found, np.float64).reshape(-1, 3).T
    return Cells.of_rows(rows.astype(np.int64), fields.astype(np.int64), values, len(metrics))


def _with_totals(
    points: DataPoints, metrics: Ints, number: Number, bins: _Triples, binned: Any, alone: Any
) -> Cells:
    def field(name: str, chosen: Any, values: Floats) -> _Triples:
        rows = np.flatnonzero(chosen)
        distinct, places = distinct_numbers(metrics[rows])
        fields = np.array([number(each, name) for each in distinct], np.int64)
        return rows, fields[places], values[rows]

    counts, summed = points.values, ~np.isnan(points.sums)
    found = [
        bins,
        field(f"{BOUND}inf", binned & ~alone, counts),
        field(f"{BOUND}{ALONE}inf", binned & alone, 0 * counts),
        field(f"{BOUND}{SUM}", binned & summed, points.sums),
        field(".count", np.ones(len(counts), bool), counts),
        field(".sum", ~binned & summed, points.sums),
    ]
    rows, fields, values = map(np.concatenate, zip(*found, strict=True))
    return Cells.of_rows(rows, fields, values, len(counts))


def _exponential_bins(points: DataPoints) -> tuple[Ints, Ints, Bins]:
    """Each point's scale, the index of its first bin, and its counts."""
    heads: list[tuple[int, int, int]] = []
    counts: list[int] = []
    for point in points.objects():
        positive, scale = point.positive, point.scale or 0
        own = (positive and positive.bucket_counts) or ()
        if own and scale in _SCALES and abs(offset := positive.offset or 0) <= 2**31:
            heads.append((scale, offset, len(own)))
            counts += own[:]
        else:
            heads.append((0, 0, 0))
    scales, offsets, lengths = np.array(heads, np.int64).T
    return scales, offsets, Bins([], lengths, lengths, np.array(counts, np.float64))


@lru_cache(256)
def _names(bounds: tuple[float, ...]) -> list[str]:
    return [f"{BOUND}{bound}" for bound in bounds]


def _unrolled(lengths: Ints) -> tuple[Ints, Ints]:
    """For each item of lists of these lengths: its list, and its place there."""
    rows = np.repeat(np.arange(len(lengths)), lengths)
    return rows, np.arange(len(rows)) - starts_of(lengths)[rows]


def _running_totals(counts: Floats, lengths: Ints) -> Floats:
    """Within each list. Whole numbers wrap around exactly, so no list depends on another."""
    totals = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(np.clip(counts, -(2.0**62), 2.0**62).astype(np.int64), out=totals[1:])
    return (totals[1:] - np.repeat(totals[starts_of(lengths)[:-1]], lengths)).astype(np.float64)
