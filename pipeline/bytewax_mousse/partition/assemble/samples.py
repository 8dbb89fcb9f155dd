"""Records one by one, under their features' full names, as the assembler takes them."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import compress, islice
from math import isfinite
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.read.mapping import Labels, Records
from bytewax_mousse.settings.input import InputSettings
from bytewax_mousse.settings.patterns import Patterns

_CACHED_NAMES = 4096


class Sample(NamedTuple):
    """Only finite numbers are here."""

    time: int
    labels: Labels
    values: dict[str, float]
    counters: dict[str, float]


class Sampler:
    def __init__(self, settings: InputSettings) -> None:
        counters = Patterns(settings.counters)
        include, ignore = Patterns(settings.include), Patterns(settings.ignore)
        cached = lru_cache(_CACHED_NAMES)
        self._is_counter = cached(lambda name: name in counters)
        self._wanted = cached(lambda name: name not in ignore and (name in include or not include))
        self._long_form = settings.name_field is not None

    def samples(self, records: Records, rows: slice) -> Iterator[Sample]:
        assert records.labels is not None
        times, labels = records.times[rows].tolist(), records.labels[rows]
        names, numbers = records.names, records.numbers[rows]
        if self._long_form:
            return map(self._long_sample, times, labels, numbers[:, :1].tolist())
        counted = np.fromiter(map(self._is_counter, names), bool, len(names))
        values, counters = (
            _by_name([*compress(names, chosen)], numbers[:, chosen], labels)
            for chosen in (~counted, counted)
        )
        return map(Sample, times, labels, values, counters)

    def _long_sample(self, time: int, labels: Labels, value: list[float]) -> Sample:
        """Here the name is a value, so the plan could not include or ignore it."""
        sample = Sample(time, labels, {}, {})
        if value and isfinite(value[0]) and self._wanted(labels.name):
            named = sample.counters if self._is_counter(labels.name) else sample.values
            named[f"{labels.name}{labels.series}"] = value[0]
        return sample


def _by_name(
    fields: list[str], numbers: NDArray[np.float64], labels: list[Labels]
) -> Iterator[dict[str, float]]:
    finite = np.isfinite(numbers)
    found = map(fields.__getitem__, np.nonzero(finite)[1].tolist())
    values = iter(numbers[finite].tolist())
    for count, (series, *_) in zip(finite.sum(axis=1).tolist(), labels, strict=True):
        own = islice(found, count)
        yield dict(zip([field + series for field in own] if series else own, values, strict=False))
