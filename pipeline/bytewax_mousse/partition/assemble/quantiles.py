"""Histograms as a few quantiles, which keep their meaning whatever the traffic."""

from functools import lru_cache

import numpy as np

from mousse_connectors.formats.cells import Cells
from mousse_connectors.formats.record import BOUND, to_number

_QUANTILES = {"p50": 0.5, "p90": 0.9, "p99": 0.99}


@lru_cache(16_384)
def _parts(name: str) -> tuple[tuple[str, str] | None, float]:
    """A bin's histogram, as its field and its tags, and the bin's upper bound."""
    stem, brace, tags = name.partition("{")
    field, is_bin, bound = stem.rpartition(BOUND)
    return (field, brace + tags) if is_bin else None, np.inf if bound == "inf" else to_number(bound)


def with_quantiles(names: list[str], cells: Cells) -> tuple[list[str], Cells]:
    """Replace each row's histogram bins by quantiles.

    A bin holds the rate of values up to its bound. A quantile is interpolated within its bin, and
    one that lies above the last finite bound is that bound. A histogram gives no quantiles if it
    lacks its unbounded bin or has counted nothing.
    """
    parts = list(map(_parts, names))
    numbered = {each: None for each, _ in parts if each}
    places = {each: place for place, each in enumerate(numbered)}
    histograms = np.array([places[each] if each else -1 for each, _ in parts], int)[cells.columns]
    bounds = np.array([bound for _, bound in parts])[cells.columns]
    rows, plain = cells.rows(), histograms < 0
    bins = np.flatnonzero(~plain & ~np.isnan(bounds))
    groups = rows[bins] * len(places) + histograms[bins]
    order = np.lexsort((bounds[bins], groups))
    groups, bounds, counts = groups[order], bounds[bins][order], cells.values[bins][order]
    _, firsts, sizes = np.unique(groups, return_index=True, return_counts=True)
    lasts = firsts + sizes - 1
    usable = (sizes > 1) & (bounds[lasts] == np.inf) & (counts[lasts] > 0)

    found = [(rows[plain], cells.columns[plain], cells.values[plain])]
    for place, share in enumerate(_QUANTILES.values() if usable.any() else ()):
        wanted = share * counts[lasts]
        reaching = np.where(counts >= np.repeat(wanted, sizes), np.arange(len(counts)), len(counts))
        at = np.minimum.reduceat(reaching, firsts)[usable]
        is_first = at == firsts[usable]
        low = np.where(is_first, np.minimum(bounds[at], 0), bounds[at - 1])
        below = np.where(is_first, 0, counts[at - 1])
        high = np.where(bounds[at] == np.inf, low, bounds[at])
        values = low + (high - low) * (wanted[usable] - below) / (counts[at] - below)
        row, histogram = np.divmod(groups[at], len(places))
        found.append((row, len(names) + histogram * len(_QUANTILES) + place, values))
    rows, columns, values = map(np.concatenate, zip(*found, strict=True))
    more = [f"{field}.{label}{tags}" for field, tags in places for label in _QUANTILES]
    return names + more, Cells.of_rows(rows, columns, values, len(cells))
