"""Wall-clock figures: from input to committed change, from start to first row, and idling."""

import subprocess
import sys
import threading
import time
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from benchmarks.service.rig import WARM_ROUNDS, Fleet, Rig, Row, figures, figures_after
from mousse_connectors.kafka import Connection, TopicReader

ENTITIES = 10_000
RATE = 5000
SECONDS = 40
TICK = 0.01
IDLE_SECONDS = 20


def input_to_change(rig: Rig) -> Iterator[Row]:
    """From a message's own timestamp to a `read_committed` reader's having its change.

    The baseline is the time that the same reader waits for the input message itself.
    """
    fleet = Fleet(rig.kafka)
    fleet.send_rounds(ENTITIES, WARM_ROUNDS)
    with rig.service(fleet.topic) as service:
        run = service.start(delivery_snapshot_seconds=3600)
        before = figures_after(run, WARM_ROUNDS * ENTITIES)
        topics = [fleet.topic, f"{service.name}.changes"]
        sender = threading.Thread(target=_send_steadily, args=(fleet,))
        inputs, changes = [], []
        with TopicReader(Connection(rig.kafka.address), topics, "latest") as reader:
            time.sleep(1)
            sender.start()
            while (batches := reader.poll(1)) or sender.is_alive():
                now = time.time_ns()
                for batch in batches:
                    if batch.topic == fleet.topic:
                        inputs.append(now - batch.timestamps[0])
                        continue
                    for value in batch.values:
                        changes.append(now - pa.ipc.open_stream(value).read_all()["time"][0].value)
        after = figures(run)
    for percentile in (50, 99):
        ours, hop = (float(np.percentile(each, percentile)) / 1e6 for each in (changes, inputs))
        title = f"Input to committed change at {RATE:,}/s, p{percentile} of {len(changes):,}"
        yield title, f"{ours:.0f} ms", "Input to a reader", f"{hop:.0f} ms", ours / hop
    busy = after["process_cpu_seconds_total"] - before["process_cpu_seconds_total"]
    yield "CPU at that rate", f"{busy:.1f} s", "Wall time", f"{SECONDS} s", busy / SECONDS


def _send_steadily(fleet: Fleet) -> None:
    """One message in a hundred is far out, and a different entity's each round."""
    count, start = int(RATE * TICK), time.monotonic()
    for tick in range(int(SECONDS / TICK)):
        numbers = np.arange(tick * count, (tick + 1) * count)
        values = fleet.observe(count)
        values[(numbers + numbers // ENTITIES) % 100 == 0, :3] += 1000
        fleet.send_json((numbers % ENTITIES).tolist(), values)
        time.sleep(max(0, start + (tick + 1) * TICK - time.monotonic()))
    fleet.producer.flush()


def start_and_idle(rig: Rig) -> Iterator[Row]:
    fleet = Fleet(rig.kafka)
    fleet.send_rounds(100, WARM_ROUNDS)
    with rig.service(fleet.topic) as service:
        service.run_to_end()
        fleet.send_rounds(100, 1)
        began = time.monotonic()
        run = service.start()
        figures_after(run, 1, pause=0.05)
        start = time.monotonic() - began
        time.sleep(2)
        before = figures(run)["process_cpu_seconds_total"]
        time.sleep(IDLE_SECONDS)
        idle = figures(run)["process_cpu_seconds_total"] - before

    began = time.monotonic()
    libraries = "import bytewax.run, confluent_kafka, numba, pyarrow.compute"
    subprocess.run([sys.executable, "-c", libraries], check=True)
    imports = time.monotonic() - began
    title = "A later start, to the first committed row"
    yield title, f"{start:.2f} s", "Importing the libraries", f"{imports:.2f} s", start / imports
    yield "Idle CPU", f"{idle:.2f} s", "Wall time", f"{IDLE_SECONDS} s", idle / IDLE_SECONDS
