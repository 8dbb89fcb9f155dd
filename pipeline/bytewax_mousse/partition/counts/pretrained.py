"""An entity's tests as part of a saved model, for it or for others to start from."""

import struct

import numpy as np

from bytewax_mousse.partition.counts.alarms import BLOCK_FIELDS, USUAL_FIELDS, EntityTests
from bytewax_mousse.partition.counts.layout import RATE, VERSION
from bytewax_mousse.partition.counts.scan import schedule
from bytewax_mousse.partition.counts.store import CountStore
from bytewax_mousse.partition.counts.tally import GIVEN_TRIALS
from mousse_connectors.batches import NO_TIME

_HEADER = struct.Struct("<2q")  # The layout's version, and the width of a bucket.
_PENDING = ("pending_observed", "pending_trials", "pending_squares", "pending_raw")


def saved(store: CountStore, slot: int) -> bytes:
    store.fetch(np.array([slot]))
    record = store.record(slot)
    return _HEADER.pack(VERSION, store.parameters["width"]) + record if record else b""


def start_from(
    store: CountStore, slot: int, data: bytes, is_own: bool, row: dict[str, int], heard: int
) -> None:
    """Replace an entity's tests after its first row, which gives the head these fields.

    Another entity's model lends only its rates, as `usual_rates` would. One that was learnt with
    other buckets lends nothing.
    """
    if _HEADER.unpack_from(data) != (VERSION, store.parameters["width"]):
        return
    store.put(slot, data[_HEADER.size :])
    entity = EntityTests(store, slot, "")
    head, tests = entity.head, entity.tests
    for name, value in row.items():
        head[name] = value
    head["row_time"], head["heard"], head["lag"], head["faults"] = row["time"], heard, 0, 0
    head["frozen"] = head["dormant"] = head["alarmed"] = False
    head["plot_time"], head["plot_seq"] = row["time"], row["seq"]
    tests["faulty"] = tests["recovered"] = False
    tests["bucket"], tests["plot"] = NO_TIME, np.nan
    entity.discard(np.ones(len(tests), bool))
    for name in _PENDING:
        tests[name] = 0
    if not is_own:
        is_lent = (tests["kind"] == RATE) & (tests["parent"] == 0)
        kept = is_lent * np.minimum(GIVEN_TRIALS / np.maximum(tests["usual_trials"], 1), 1)
        for name in USUAL_FIELDS:
            tests[name] *= kept
        for name in (*BLOCK_FIELDS, "blocks", "weight", "sighting_shift"):
            tests[name] = 0
        store.history(slot)[:] = np.nan
        head["first_time"], head["events"], head["recent"] = row["time"], 1, 0
        head["interval"] = 0
    schedule(store.parameters, store.pool.entries[slot], head)
