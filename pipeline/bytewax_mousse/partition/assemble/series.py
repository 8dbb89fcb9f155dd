"""What is remembered of an entity between records, and how a bucket adds them up.

These structures are saved as MessagePack arrays: add fields at the end, with a default.
"""

import math

from msgspec import Struct

from bytewax_mousse.partition.assemble.counters import Reading, advance
from bytewax_mousse.partition.assemble.samples import Sample


class Bucket(Struct, array_like=True, gc=False):
    offset: int  # Of the message that opened it.
    means: dict[str, tuple[int, float]] = {}  # Samples: how many, and their mean.
    counters: dict[str, tuple[int, float]] = {}  # The latest time, and the value then.
    sums: dict[str, tuple[int, float, float]] = {}  # Events: how many, their sum and their max.
    counts: dict[str, int] = {}


class Series(Struct, array_like=True, gc=False):
    buckets: dict[int, Bucket] = {}  # The open ones, by start.
    closed: int | None = None  # The start of the latest closed one.
    last_time: int | None = None  # The two latest distinct times.
    time_before: int | None = None
    known: set[str] = set()  # Every name below or in a bucket is here, and so is limited.
    readings: dict[str, Reading] = {}
    categories: dict[str, list[str]] = {}
    behind: int | None = None  # The last record's time, if it was far behind `closed`.

    def rate(self, name: str, value: float, time: int) -> float:
        rate, self.readings[name] = advance(self.readings.get(name), value, time)
        return rate

    def add_sample(self, bucket: Bucket, sample: Sample) -> None:
        means, counters, time = bucket.means, bucket.counters, sample.time
        for name, value in sample.values.items():
            if name in means:
                count, mean = means[name]  # A running mean keeps a constant exact.
                means[name] = (count + 1, mean + (value - mean) / (count + 1))
            else:
                means[name] = (1, value)
        for name, value in sample.counters.items():
            if name not in counters or time >= counters[name][0]:
                counters[name] = (time, value)

    def add_event(self, bucket: Bucket, event: Sample, max_categories: int) -> None:
        for name, value in event.values.items():
            count, total, highest = bucket.sums.get(name, (0, 0.0, -math.inf))
            bucket.sums[name] = (count + 1, total + value, max(highest, value))
        counted = [count_name(event)] if count_name(event) in self.known else []
        for field, label in event.labels.categories.items():
            labels = self.categories.setdefault(field, [])
            if label not in labels and len(labels) < max_categories:
                labels.append(label)
                counted.append(f"{field}=(new)")
            counted.append(f"{field}={label if label in labels else '(other)'}")
        for name in counted:
            bucket.counts[name] = bucket.counts.get(name, 0) + 1

    def close(self, start: int) -> dict[str, float]:
        """The observation that a bucket has become."""
        bucket, first = self.buckets.pop(start), self.closed is None
        self.closed = start
        values = {name: mean for name, (_, mean) in bucket.means.items()}
        for name, (time, value) in bucket.counters.items():
            values[name] = self.rate(name, value, time)
        for name, (count, total, highest) in bucket.sums.items():
            field, brace, tags = name.partition("{")
            for what, value in (("sum", total), ("mean", total / count), ("max", highest)):
                values[f"{field}.{what}{brace}{tags}"] = value
        for field, known in self.categories.items():
            values |= {f"{field}={value}": 0.0 for value in (*known, "(new)", "(other)")}
        values |= bucket.counts
        if first:  # Then every value is new, which says nothing.
            values |= {f"{field}=(new)": math.nan for field in self.categories}
        return values


def count_name(event: Sample) -> str:
    return f"count{event.labels.series or ''}"
