"""Memory and cost, as the fleet grows and as it turns over."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.service.rig import (
    WARM_ROUNDS,
    Fleet,
    Rig,
    Row,
    figures,
    figures_after,
    figures_once_saved,
    megabytes,
    peak_resident_bytes,
)

CHURN_SECONDS = 600
CHURN_RATE = 5000

ACTIVE = 20_000
MESSAGES_EACH = 6  # In an interval: at the default of a minute, one every ten seconds.
INTERVALS, INTERVAL_SECONDS = 3, 15


def a_million_entities(rig: Rig) -> Iterator[Row]:
    """Each interval another 2% wake up. The baseline's 10,000 get as many messages between them."""
    (small, _), (large, memory) = _mostly_idle(rig, 10_000), _mostly_idle(rig, 1_000_000)
    title = "1,000,000 entities of 10 features, 2% active"
    yield f"{title}: peak memory", megabytes(memory), "The target", "3,000 MB", memory / 3e9
    yield f"{title}: CPU per message", f"{large:.1f} µs", "10,000", f"{small:.1f} µs", large / small


def _mostly_idle(rig: Rig, entities: int) -> tuple[float, int]:
    """CPU µs per message, snapshots and their copies included, and the peak of the whole run."""
    fleet, chance, active = Fleet(rig.kafka, 10), np.random.default_rng(2), min(ACTIVE, entities)
    for first in range(0, entities, active):
        for _ in range(WARM_ROUNDS):
            fleet.send_arrow(range(first, first + active), fleet.observe(active))
        fleet.producer.flush()
    rounds, rows = MESSAGES_EACH * ACTIVE // active, WARM_ROUNDS * entities
    with rig.service(fleet.topic) as service:
        run = service.start(delivery_snapshot_seconds=INTERVAL_SECONDS)
        figures_after(run, rows, pause=1)
        before = figures_once_saved(run)
        for _ in range(INTERVALS):
            awake = chance.choice(entities, active, replace=False).tolist()
            for _ in range(rounds):
                next_round = time.monotonic() + INTERVAL_SECONDS / rounds
                fleet.send_json(awake, fleet.observe(active))
                time.sleep(max(0, next_round - time.monotonic()))
        messages = INTERVALS * rounds * active
        figures_after(run, rows + messages)
        after, memory = figures_once_saved(run), peak_resident_bytes(run)
    seconds = after["process_cpu_seconds_total"] - before["process_cpu_seconds_total"]
    return seconds / messages * 1e6, memory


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
    yield title, megabytes(last), "Second fifth", megabytes(early), last / early
