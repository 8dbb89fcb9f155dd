"""Memory and snapshots, as the fleet grows and as it turns over."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.service.rig import (
    WARM_ROUNDS,
    Fleet,
    Rig,
    Row,
    figures,
    figures_after,
    peak_resident_bytes,
)
from bytewax_mousse.settings.service import DeliverySettings

INTERVAL = DeliverySettings().snapshot_seconds
CHURN_SECONDS = 600
CHURN_RATE = 5000


class Footprint(NamedTuple):
    state: float
    resident: float
    snapshot: float


def ten_times_the_entities(rig: Rig) -> Iterator[Row]:
    usual, large = _footprint(rig, 10_000), _footprint(rig, 100_000)
    memory, snapshot = _megabytes(large.resident), f"{large.snapshot:.2f} s"
    title = "100,000 entities: peak memory"
    yield title, memory, "10,000", _megabytes(usual.resident), large.resident / usual.resident
    yield title, memory, "Their state", _megabytes(large.state), large.resident / large.state
    title = "100,000 entities: a snapshot"
    yield title, snapshot, "10,000", f"{usual.snapshot:.2f} s", large.snapshot / usual.snapshot
    yield title, snapshot, "The interval", f"{INTERVAL:.0f} s", large.snapshot / INTERVAL


def _footprint(rig: Rig, entities: int) -> Footprint:
    """The snapshot is timed from outside: it is all that happens between SIGTERM and the exit."""
    fleet = Fleet(rig.kafka)
    fleet.send_rounds(entities, WARM_ROUNDS, arrow=True)
    with rig.service(fleet.topic) as service:
        run = service.start(delivery_snapshot_seconds=3600)
        figures_after(run, WARM_ROUNDS * entities)
        began, resident = time.monotonic(), 0
        run.process.terminate()
        while "models are saved" not in run.log and run.process.poll() is None:
            resident = max(resident, peak_resident_bytes(run))
            time.sleep(0.01)
        snapshot = time.monotonic() - began
        run.ends_with(0)
    state = sum(path.stat().st_size for path in service.state.rglob("*") if path.is_file())
    return Footprint(state, resident, snapshot)


def entities_coming_and_going(rig: Rig) -> Iterator[Row]:
    """Each second a hundred of the 5,000 entities leave for good, and a hundred new ones come."""
    fleet = Fleet(rig.kafka)
    resident = []
    with rig.service(fleet.topic) as service:
        run = service.start(input_expire_after="20s")
        began = time.monotonic()
        for second in range(CHURN_SECONDS):
            present = range(100 * second, 100 * second + CHURN_RATE)
            fleet.send_json(present, fleet.observe(CHURN_RATE))
            fleet.producer.flush()
            resident.append(figures(run)["process_resident_memory_bytes"])
            time.sleep(max(0, began + second + 1 - time.monotonic()))
    _, early, *_, last = (float(np.median(part)) for part in np.array_split(resident, 5))
    title = f"Memory, last fifth of {CHURN_SECONDS} s of turnover"
    yield title, _megabytes(last), "Second fifth", _megabytes(early), last / early


def _megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"
