"""The `detect` operator: items -> a batch for each partition -> the service's stages -> records."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import bytewax.operators as op
from bytewax.dataflow import Stream, operator

from bytewax_mousse.dataflow.bytewax_internals import is_consumed
from bytewax_mousse.operators import records, released_state
from bytewax_mousse.operators.batching import Batcher, KeyedItems, partition_of
from bytewax_mousse.operators.items import Change, Incident, Reject, Residual
from bytewax_mousse.operators.logic import PartitionLogic, Processed
from bytewax_mousse.operators.options import Options


@dataclass(frozen=True)
class DetectOut:
    """The streams of `detect`. Each item is a pair of an entity and a record."""

    residuals: Stream[tuple[str, Residual]]
    changes: Stream[tuple[str, Change]]
    rejects: Stream[tuple[str, Reject]]
    incidents: Stream[tuple[str, Incident]]
    # All four as Arrow batches, for `kafka_output`.
    _batches: Stream[tuple[str, Processed]] = field(default=None, repr=False)  # type: ignore[arg-type]


@operator
def detect(step_id: str, up: Stream[Any], **settings: Any) -> DetectOut:
    """Watch each entity for changes, as `mousse run` does. Bytewax's recovery saves the models.

    Args:
        step_id: Unique in the dataflow.
        up: Each item is a `KafkaMessage`, or a pair `(key, value)`. A value is a dict, or a message
            in any format, or a vector with NaN or None for a gap; or None, which forgets the key.
        settings: Those of `mousse_core.Detector`, such as `arl=10_000`; `input`, `incidents` and
            `calendar`, dicts like the tables of those names; and `partitions`, the number of groups
            that pairs are spread over by their key.

    Returns:
        `residuals`, with one item for each observation; `changes`; `rejects`; and `incidents`.
    """
    options = Options.of(step_id, settings)
    batches: Stream[Any] = op.flat_map_batch("batch", up, Batcher(options))

    first_seen = op.flat_map("first_seen", batches, _first_seen)
    found = op.stateful_batch(released_state.STEP, first_seen, released_state.LookupLogic)
    lookups = op.map("route", found, lambda it: (partition_of(it[0], options.partitions), it[1]))

    logic = partial(PartitionLogic, options, set())
    results = op.stateful_batch("partitions", op.merge("merge", batches, lookups), logic)

    def stream(name: str, make: Callable[[Processed], Iterable[Any]]) -> Stream[Any]:
        # To make a Python object of each residual costs as much as to score it.
        is_wanted = cache(lambda: is_consumed(made))
        made: Stream[Any] = op.flat_map(
            name, results, lambda it: make(it[1]) if is_wanted() else ()
        )
        return made

    return DetectOut(
        stream("residuals", records.residuals),
        stream("changes", records.changes),
        stream("rejects", records.rejects),
        stream("incidents", records.incidents),
        results,
    )


def _first_seen(item: tuple[str, Any]) -> list[tuple[str, str]]:
    return [(key, key) for key in item[1].first_seen] if isinstance(item[1], KeyedItems) else []
