"""Adds a record to the pending sums of its entity's tests, and makes the tests that it needs.

The values of one field share a limited number of tests. A new value takes over the test of the
rarest, and its weight too. That is the Space-Saving algorithm, which never loses a common value.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.compiled import compiled, inlined, inner
from bytewax_mousse.partition.counts.evidence import amount_spread
from bytewax_mousse.partition.counts.layout import (
    AMOUNT,
    EARLIER,
    LATEST,
    NO_BLOCK,
    PLOTTED_STEPS,
    RATE,
    ROW_WORDS,
    SHARE,
    TEXT_BYTES,
    VOLUME,
    VOLUME_KEY,
    Pool,
)
from bytewax_mousse.partition.counts.store import has_room, move_block
from mousse_connectors.batches import NO_TIME

NO_LABEL = -1
MOST_SLICES, MOST_AMOUNTS = 32, 128  # For one field and measure, and for one entity.
_LEAST_EVENTS = 10  # An entity with fewer costs no memory here.
# A new rate counts its `usual_rates` as so many trials, and a new slice its parent's rate.
GIVEN_TRIALS, _INHERITED_TRIALS = 100.0, 20.0
# One amount counts as at most so many spreads from the mean, once the spread is known.
_MOST_SPREADS, _SPREAD_TRIALS = 3.0, 20
_AMOUNTS_GROUP = 2
_MOVES = 6  # The moves of a block that grows by a quarter each time take so many times its size.


class LabelTable(NamedTuple):
    """Texts in UTF-8, and a hash of each. The first are the names of the rates."""

    keys: NDArray[np.int64]
    starts: NDArray[np.int64]
    text: NDArray[np.uint8]


class Arrivals(NamedTuple):
    """Records, with a row for each. `slices`, `categories` and `amount_labels` index `labels`."""

    slots: NDArray[np.int64]
    times: NDArray[np.int64]
    buckets: NDArray[np.int64]
    positions: NDArray[np.int64]  # Offsets, or for counters the rows that they belong to.
    volumes: NDArray[np.float64]
    numerators: NDArray[np.float64]  # A column for each rate. NaN stands for a missing counter.
    denominators: NDArray[np.float64]
    slices: NDArray[np.int64]  # A column for each field.
    categories: NDArray[np.int64]
    amount_starts: NDArray[np.int64]
    amount_labels: NDArray[np.int64]
    amounts: NDArray[np.float64]
    labels: LabelTable
    usual_rates: NDArray[np.float64]  # Or NaN.
    groups: NDArray[np.int64]  # For the columns of `slices`, and then those of `categories`.


@inlined
def _mixed(first: int, second: int) -> int:
    mixed = (first ^ (second * 0x2545F4914F6CDD1D)) * 0x1E3779B97F4A7C15
    return mixed ^ (mixed >> 29)


@compiled
def hash_labels(labels: LabelTable, begin: int) -> None:
    for label in range(begin, len(labels.keys)):
        key = VOLUME_KEY
        for at in range(labels.starts[label], labels.starts[label + 1]):
            key = _mixed(key, labels.text[at])
        labels.keys[label] = key


@inlined
def _find(pool: Pool, slot: int, key: int) -> int:
    """The row of the entity's test with that key, or 0."""
    at, place = pool.entries[slot]["block"], _mixed(key, slot) & (len(pool.guesses) - 1)
    count, guess = pool.heads[at]["tests"], pool.guesses[place]
    if 0 < guess <= count and pool.tests[at + guess]["key"] == key:
        return int(at + guess)
    for number in range(1, count + 1):
        if pool.tests[at + number]["key"] == key:
            pool.guesses[place] = number
            return int(at + number)
    return 0


@inner
def _blank(pool: Pool, row: int, key: int, kind: int) -> None:
    for word in range(row * ROW_WORDS, (row + 1) * ROW_WORDS):
        pool.words[word] = 0
    test = pool.tests[row]
    test["key"], test["kind"], test["bucket"] = key, kind, NO_TIME
    for step in range(PLOTTED_STEPS):
        test["plot"][step] = math.nan


@inner
def _make(pool: Pool, slot: int, key: int, kind: int, parent: int, group: int, most: int) -> int:
    """Make a test, and return its row. Returns 0 if its group is full of open faults."""
    at, members, row, weight = pool.entries[slot]["block"], 0, 0, math.inf
    for other in range(at + 1, at + 1 + pool.heads[at]["tests"]):
        if pool.tests[other]["group"] == group:
            members += 1
            if pool.tests[other]["weight"] < weight and not pool.tests[other]["faulty"]:
                row, weight = other, pool.tests[other]["weight"]
    if members < most:
        head = pool.heads[at]
        if head["tests"] == head["room"]:
            at = move_block(pool, slot, head["room"] + 2 + head["room"] // 4, head["intervals"])
        head = pool.heads[at]
        head["tests"] += 1
        head["judged"] += parent != VOLUME_KEY
        row, weight = at + head["tests"], 0.0
    if row:
        _blank(pool, row, key, kind)
        test = pool.tests[row]
        test["parent"], test["group"], test["weight"] = parent, group, weight
        if kind == SHARE and members < most:  # None of the events so far had this value.
            test["usual_trials"] = pool.tests[at + 1]["usual_trials"]
    return row


@inlined
def _test_for(
    pool: Pool,
    slot: int,
    labels: LabelTable,
    label: int,
    kind: int,
    parent: int,
    group: int,
    most: int,
) -> int:
    """The row of the test of a label, or 0. It may move the entity's block."""
    key = _mixed(labels.keys[label], parent + kind)
    row = _find(pool, slot, key)
    if not row:
        row = _make(pool, slot, key, kind, parent, _mixed(group, parent), most)
        if row:
            _name(pool.tests[row], labels, label)
    return row


@inner
def _name(test: Any, labels: LabelTable, label: int) -> None:
    first = labels.starts[label]
    test["length"] = labels.starts[label + 1] - first
    for at in range(min(test["length"], TEXT_BYTES)):
        test["text"][at] = labels.text[first + at]


@inlined
def _add(test: Any, bucket: int, observed: float, trials: float, raw: float) -> None:
    if bucket > test["bucket"]:
        test["bucket"] = bucket
        fold(test)
    part = LATEST if bucket == test["bucket"] else EARLIER
    test["pending_observed"][part] += observed
    test["pending_trials"][part] += trials
    test["pending_squares"][part] += observed * observed
    test["pending_raw"][part] += raw
    test["weight"] += max(trials, observed) if test["kind"] != AMOUNT else 1.0


@inner
def fold(test: Any) -> None:
    """Move the sums of the latest bucket to those of the earlier ones."""
    test["pending_observed"][EARLIER] += test["pending_observed"][LATEST]
    test["pending_trials"][EARLIER] += test["pending_trials"][LATEST]
    test["pending_squares"][EARLIER] += test["pending_squares"][LATEST]
    test["pending_raw"][EARLIER] += test["pending_raw"][LATEST]
    drop_pending(test, LATEST)


@inlined
def drop_pending(test: Any, part: int) -> None:
    test["pending_observed"][part] = test["pending_trials"][part] = 0.0
    test["pending_squares"][part] = test["pending_raw"][part] = 0.0


@inlined
def _begin_with(test: Any, rate: float, trials: float) -> None:
    if not test["step"] and not test["usual_trials"] and not math.isnan(rate):
        test["usual_observed"], test["usual_trials"] = rate * trials, trials


@inlined
def _add_rate(pool: Pool, given: Arrivals, record: int, rate: int, at: int, scale: float) -> None:
    """`at` is the bucket."""
    slot, labels = given.slots[record], given.labels
    above, below = scale * given.numerators[record, rate], scale * given.denominators[record, rate]
    if not (above or below):
        return
    test = pool.tests[_test_for(pool, slot, labels, rate, RATE, 0, labels.keys[rate], 1)]
    _begin_with(test, given.usual_rates[rate], GIVEN_TRIALS)
    parent, usual = test["key"], test["usual_observed"] / test["usual_trials"]
    known = min(test["usual_trials"], _INHERITED_TRIALS)
    if math.isnan(above):
        # A counter of rare things is often absent until the first. Any other is a gap.
        if usual > 0.5:
            return
        above = 0.0
    _add(test, at, above, below, 0.0)
    for field in range(given.slices.shape[1]):
        label = given.slices[record, field]
        if label != NO_LABEL:
            group = given.groups[field]
            row = _test_for(pool, slot, labels, label, RATE, parent, group, MOST_SLICES)
            if row:
                _begin_with(pool.tests[row], usual, known)
                _add(pool.tests[row], at, above, below, 0.0)


@inlined
def _add_shares(pool: Pool, given: Arrivals, record: int, bucket: int) -> None:
    slot, volume, fields = given.slots[record], given.volumes[record], given.slices.shape[1]
    _add(pool.tests[pool.entries[slot]["block"] + 1], bucket, volume, 0.0, 0.0)
    for field in range(len(given.groups)):
        if field < fields:
            label, parent, most = given.slices[record, field], VOLUME_KEY, MOST_SLICES
        else:
            label, parent = given.categories[record, field - fields], 0
            most = pool.parameters[0]["max_categories"]
        if label != NO_LABEL:
            group = given.groups[field]
            row = _test_for(pool, slot, given.labels, label, SHARE, parent, group, most)
            if row:
                _add(pool.tests[row], bucket, volume, 0.0, 0.0)


@inlined
def _add_amounts(pool: Pool, given: Arrivals, record: int, bucket: int) -> None:
    slot, labels = given.slots[record], given.labels
    for cell in range(given.amount_starts[record], given.amount_starts[record + 1]):
        label, raw = given.amount_labels[cell], given.amounts[cell]
        if label == NO_LABEL:
            continue
        row = _test_for(pool, slot, labels, label, AMOUNT, 0, _AMOUNTS_GROUP, MOST_AMOUNTS)
        if row:
            test, value = pool.tests[row], math.asinh(raw)
            if test["usual_trials"] >= _SPREAD_TRIALS:
                mean = test["usual_observed"] / test["usual_trials"]
                reach = _MOST_SPREADS * amount_spread(test)
                value = min(max(value, mean - reach), mean + reach)
            _add(test, bucket, value, 1.0, raw)


@inner
def add_record(pool: Pool, given: Arrivals, record: int, bucket: int, scale: float) -> bool:
    """Add a record, with its rates' counts multiplied by `scale`. False if the pool is full."""
    slot, rates = given.slots[record], given.numerators.shape[1]
    entry = pool.entries[slot]
    new = (1 + rates) * (1 + len(given.groups))
    new += given.amount_starts[record + 1] - given.amount_starts[record]
    rows = pool.heads[entry["block"]]["rows"] if entry["block"] != NO_BLOCK else 4
    if not has_room(pool, _MOVES * (rows + 2 * new)):
        return False
    if entry["block"] == NO_BLOCK:
        entry["events"] += max(given.denominators[record, 0] if rates else 0.0, 1.0)
        if entry["events"] < _LEAST_EVENTS:
            return True
        at = move_block(pool, slot, 2, 0)
        head = pool.heads[at]
        head["tests"] = 1
        head["time"] = head["row_time"] = head["first_time"] = NO_TIME
        _blank(pool, at + 1, VOLUME_KEY, VOLUME)
    for rate in range(rates):
        _add_rate(pool, given, record, rate, bucket, scale)
    if given.volumes[record]:
        _add_shares(pool, given, record, bucket)
    _add_amounts(pool, given, record, bucket)
    return True
