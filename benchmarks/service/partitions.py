"""What many partitions cost, and a broker that is far away."""

import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.service.relay import distant
from benchmarks.service.rig import WARM_ROUNDS, Fleet, Rig, Row, figures, figures_after
from tests.end_to_end.service.harness import Run, wait_until

ENTITIES = 3000
LIVE_ROUNDS, LIVE_SECONDS = 10, 2.0  # A round's messages are spread over its seconds.
_SLICES = 40
ONE_WAY_SECONDS = 0.02
FAR_MESSAGES = 1_000_000


def many_partitions(rig: Rig) -> Iterator[Row]:
    few, many = _costs(rig, 3), _costs(rig, 300)
    titles = ("CPU s to start and read a backlog", "CPU s for live input", "open files", "threads")
    for title, ours, baseline in zip(titles, many, few, strict=True):
        yield f"300 partitions: {title}", f"{ours:.4g}", "3", f"{baseline:.4g}", ours / baseline


def _costs(rig: Rig, partitions: int) -> tuple[float, float, int, int]:
    fleet = Fleet(rig.kafka, partitions=partitions)
    fleet.send_rounds(ENTITIES, WARM_ROUNDS)
    with rig.service(fleet.topic) as service:
        run = service.start()
        backlog = figures_after(run, ENTITIES * WARM_ROUNDS, pause=1)["process_cpu_seconds_total"]
        for step in range(LIVE_ROUNDS * _SLICES):
            entities = range(step % _SLICES, ENTITIES, _SLICES)
            fleet.send_json(entities, fleet.observe(len(entities)))
            time.sleep(LIVE_SECONDS / _SLICES)
        after = figures_after(run, ENTITIES * (WARM_ROUNDS + LIVE_ROUNDS), pause=1)
        process = Path(f"/proc/{run.process.pid}")
        files, threads = (len([*(process / each).iterdir()]) for each in ("fd", "task"))
    return backlog, after["process_cpu_seconds_total"] - backlog, files, threads


def a_distant_broker(rig: Rig) -> Iterator[Row]:
    addresses = [distant(rig.kafka.address, seconds) for seconds in (ONE_WAY_SECONDS, 0)]
    fleet = Fleet(rig.kafka, features=4, partitions=1)
    fleet.send_rounds(100, FAR_MESSAGES // 100, flush_every=100)
    far, near = (_messages_a_second(rig, fleet, address) for address in addresses)
    title = "20 ms each way"
    yield f"{title}: messages a second", f"{far:,.0f}", "No delay", f"{near:,.0f}", far / near

    fleet = Fleet(rig.kafka, features=4, partitions=48)
    fleet.send_rounds(480, WARM_ROUNDS)
    with rig.service(fleet.topic) as service:
        service.run_to_end()
        starts = []
        for address in addresses:
            began, run = time.monotonic(), service.start(brokers=address)
            _await_ready(run)
            starts.append(time.monotonic() - began)
            run.stop()
    far, near = starts
    yield (
        f"{title}: restart of 48 partitions",
        f"{far:.1f} s",
        "No delay",
        f"{near:.1f} s",
        far / near,
    )


def _await_ready(run: Run) -> None:
    wait_until(lambda: run.get("/ready")[0] == 200, "it is ready")


def _messages_a_second(rig: Rig, fleet: Fleet, address: str) -> float:
    with rig.service(fleet.topic) as service:
        run = service.start(brokers=address)
        figures_after(run, 1)
        first, began = figures(run)["mousse_rows_total"], time.monotonic()
        figures_after(run, FAR_MESSAGES)
        return (FAR_MESSAGES - first) / (time.monotonic() - began)
