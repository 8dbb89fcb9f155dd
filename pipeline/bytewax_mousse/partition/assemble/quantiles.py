"""Histograms as a few quantiles, which keep their meaning whatever the traffic."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mousse_connectors.formats.cells import Cells
from mousse_connectors.formats.record import ALONE, BOUND, SUM, to_number

_QUANTILES = {"p50": 0.5, "p90": 0.9, "p99": 0.99}
_LABELS = (*_QUANTILES, "mean")
SPOILT = -1.0  # The value of a bin that does not fit the others.


@lru_cache(16_384)
def _parts(name: str) -> tuple[tuple[str, str] | None, float, bool]:
    """A bin's histogram, as its field and its tags; its upper bound; and whether it is `ALONE`.

    The sum of a histogram's values has the bound -inf.
    """
    stem, brace, tags = name.partition("{")
    field, is_bin, text = stem.rpartition(BOUND)
    bound = {"inf": np.inf, SUM: -np.inf}.get(text.removeprefix(ALONE)) or to_number(text)
    return (field, brace + tags) if is_bin else None, bound, text.startswith(ALONE)


def with_quantiles(names: list[str], cells: Cells) -> tuple[list[str], Cells]:
    """Replace each row's histogram bins by quantiles, and by the mean if the sum is known.

    A bin holds the rate of values up to its bound. A quantile is interpolated within its bin, and
    one that lies above the last finite bound is that bound. A histogram gives nothing if it lacks
    its unbounded bin, has counted nothing, or has a bin that is `SPOILT`.
    """
    owners, uppers, alone = zip(*map(_parts, names), strict=True) if names else ((), (), ())
    numbered = {each: None for each in owners if each}
    places = {each: place for place, each in enumerate(numbered)}
    histograms = np.array([places[each] if each else -1 for each in owners], int)[cells.columns]
    rows, plain = cells.rows(), histograms < 0
    bounds, groups = np.array(uppers)[cells.columns], rows * len(places) + histograms
    sums = np.flatnonzero(~plain & (bounds == -np.inf))
    summed = groups[sums]
    bins = np.flatnonzero(~plain & (bounds > -np.inf))
    bins = bins[np.lexsort((bounds[bins], groups[bins]))]
    groups, bounds, counts = groups[bins], bounds[bins], cells.values[bins]
    firsts = np.flatnonzero(np.diff(groups, prepend=-1))
    sizes = np.diff(firsts, append=len(groups))
    lasts, sound = firsts + sizes - 1, np.minimum.reduceat(counts, firsts) > SPOILT
    _accumulate(counts, firsts, sizes * np.array(alone, bool)[cells.columns[bins[firsts]]])
    usable = sound & (sizes > 1) & (bounds[lasts] == np.inf) & (counts[lasts] > 0)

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
        found.append((row, len(names) + histogram * len(_LABELS) + place, values))
    _, own, of_sums = np.intersect1d(groups[firsts[usable]], summed, return_indices=True)
    row, histogram = np.divmod(summed[of_sums], len(places))
    means = cells.values[sums[of_sums]] / counts[lasts[usable][own]]
    found.append((row, len(names) + histogram * len(_LABELS) + len(_QUANTILES), means))
    rows, columns, values = map(np.concatenate, zip(*found, strict=True))
    more = [f"{field}.{label}{tags}" for field, tags in places for label in _LABELS]
    return names + more, Cells.of_rows(rows, columns, values, len(cells))


def _accumulate(
    counts: NDArray[np.float64], firsts: NDArray[np.int64], sizes: NDArray[np.int64]
) -> None:
    """Make running totals within these runs. Each is summed by itself, whatever lies before it."""
    for place in range(1, int(sizes.max(initial=0))):
        cells = firsts[sizes > place] + place
        counts[cells] += counts[cells - 1]
