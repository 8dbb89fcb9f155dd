"""What a snapshot costs: the bytes that it writes, and how long the input waits."""

import resource
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.service.rig import (
    WARM_ROUNDS,
    Fleet,
    Rig,
    Row,
    figures_after,
    megabytes,
    peak_resident_bytes,
)
from mousse_connectors.kafka import Connection, TopicReader

MODELS, TOUCHED = 50_000, 500
CALENDARS, LEARNT_MINUTES, MEASURED_MINUTES = 10, 15 * 1440, 45
ACTIVE, RATE, TICK = 100_000, 5000, 0.02
INTERVAL = 60  # The default. Every entity is touched three times in it.
LEAD_SECONDS, SECONDS = 10, 2 * INTERVAL + 10


def bytes_written(rig: Rig) -> Iterator[Row]:
    """By a whole run, from its start to its exit: to the disk, and to the state topic."""
    fleet = Fleet(rig.kafka, 10)
    fleet.send_rounds(MODELS, WARM_ROUNDS, arrow=True)
    with rig.service(fleet.topic) as service:
        service.run_to_end()
        state = sum(path.stat().st_size for path in service.state.rglob("*") if path.is_file())
        touched = np.random.default_rng(3).choice(MODELS, TOUCHED, replace=False).tolist()
        fleet.send_json(touched, fleet.observe(TOUCHED))
        fleet.producer.flush()
        copy = f"{service.name}.state"
        with TopicReader(Connection(rig.kafka.address), [copy], "latest") as reader:
            blocks = resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock
            service.run_to_end()
            disk = 512 * (resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock - blocks)
            kafka = 0
            while batches := reader.poll(2):
                kafka += sum(len(value or b"") for batch in batches for value in batch.values)
    for where, size in (("disk", disk), ("Kafka", kafka)):
        title = f"A run that touches 1% of {MODELS:,} models: written to {where}"
        yield title, megabytes(size), "The state", megabytes(state), size / state


def changelog_with_calendars(rig: Rig) -> Iterator[Row]:
    """Each entity reports once a minute of event time, and a second stands for that minute."""
    yield from _changelog(rig, "With calendars: the changelog", None)
    if rig.earlier:
        yield from _changelog(rig, "The same, by the earlier release", rig.earlier)


def _changelog(rig: Rig, title: str, checkout: Path | None) -> Iterator[Row]:
    fleet, entities = Fleet(rig.kafka, partitions=1), range(CALENDARS)

    def send(minute: int) -> int:
        return fleet.send_json(entities, fleet.observe(CALENDARS), 1_700_000_000 + 60 * minute)

    for minute in range(LEARNT_MINUTES):
        send(minute)
        if minute % 1000 == 0:
            fleet.producer.flush()
    fleet.producer.flush()
    with rig.service(fleet.topic, checkout) as service:
        service.run_to_end()
        copy, sent = [f"{service.name}.state"], 0
        with TopicReader(Connection(rig.kafka.address), copy, "latest") as reader:
            run = service.start(delivery_snapshot_seconds=1)
            run.wait_for_log("reading from")
            for done in range(1, MEASURED_MINUTES + 1):
                sent += send(LEARNT_MINUTES + done - 1)
                fleet.producer.flush()
                time.sleep(1)
            figures_after(run, MEASURED_MINUTES * CALENDARS)
            run.stop()
            written = 0
            while batches := reader.poll(2):
                written += sum(len(value or b"") for batch in batches for value in batch.values)
    yield title, megabytes(written), "The input", f"{sent / 1e6:.2f} MB", written / sent


def longest_pause(rig: Rig) -> Iterator[Row]:
    """The longest that a partition commits nothing, over two snapshots under steady input.

    It includes the 0.1 s in which a batch gathers.
    """
    ours, memory = _pause(rig, None)
    pause = f"{ACTIVE:,} active entities: longest pause"
    if not rig.earlier:
        yield (pause, f"{ours:.2f} s", "The interval", f"{INTERVAL} s", ours / INTERVAL)
        return
    theirs, its_memory = _pause(rig, rig.earlier)
    name = "The earlier release"
    yield pause, f"{ours:.2f} s", name, f"{theirs:.2f} s", ours / theirs
    ratio = memory / its_memory
    yield "The same: peak memory", megabytes(memory), name, megabytes(its_memory), ratio


def _pause(rig: Rig, checkout: Path | None) -> tuple[float, int]:
    fleet = Fleet(rig.kafka)
    fleet.send_rounds(ACTIVE, WARM_ROUNDS, arrow=True)
    with rig.service(fleet.topic, checkout) as service:
        run = service.start(delivery_snapshot_seconds=INTERVAL)
        figures_after(run, WARM_ROUNDS * ACTIVE)
        sender = threading.Thread(target=_send_steadily, args=(fleet,))
        sender.start()
        time.sleep(LEAD_SECONDS)
        heard: dict[bytes | None, list[int]] = {}
        residuals = [f"{service.name}.residuals"]
        with TopicReader(Connection(rig.kafka.address), residuals, "latest") as reader:
            while (batches := reader.poll(1)) or sender.is_alive():
                for batch in batches:
                    for key, stamp in zip(batch.keys, batch.timestamps.tolist(), strict=True):
                        heard.setdefault(key, []).append(stamp)
        figures_after(run, WARM_ROUNDS * ACTIVE + RATE * (LEAD_SECONDS + SECONDS))
        peak = peak_resident_bytes(run)
    return max(float(np.diff(stamps).max()) for stamps in heard.values()) / 1e9, peak


def _send_steadily(fleet: Fleet) -> None:
    count, start = int(RATE * TICK), time.monotonic()
    for tick in range(round((LEAD_SECONDS + SECONDS) / TICK)):
        entities = np.arange(tick * count, (tick + 1) * count) % ACTIVE
        fleet.send_json(entities.tolist(), fleet.observe(count))
        time.sleep(max(0, start + (tick + 1) * TICK - time.monotonic()))
    fleet.producer.flush()
