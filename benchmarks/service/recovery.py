"""Whether the output survives kills and a rescale: rows that differ from an undisturbed run's."""

from collections.abc import Iterator

from benchmarks.service.rig import Rig, Row
from tests.end_to_end.service.failure_scenarios import (
    CRASH_POINTS,
    kill_repeatedly,
    rescale_and_lose_a_disk,
)
from tests.end_to_end.service.harness import UNEVEN, Feed, Service, differences

KILLS = [*CRASH_POINTS, None] * 20


def kills(rig: Rig) -> Iterator[Row]:
    feed = Feed(rig.kafka.address, rig.kafka.new_topic(len(UNEVEN)))
    with rig.service(feed.topic) as service, rig.service(feed.topic) as calm:
        kill_repeatedly(rig.kafka, service, feed, KILLS)
        yield from _compared(f"{len(KILLS)} kills", service, calm, feed)


def rescale(rig: Rig) -> Iterator[Row]:
    feed = Feed(rig.kafka.address, rig.kafka.new_topic(len(UNEVEN)))
    with rig.service(feed.topic) as service, rig.service(feed.topic) as calm:
        rescale_and_lose_a_disk(rig.kafka, service, feed, calm)
        yield from _compared("A rescale and a lost disk", service, calm, feed)


def _compared(title: str, service: Service, calm: Service, feed: Feed) -> Iterator[Row]:
    for kind, (unequal, rows) in differences(service, calm, feed).items():
        yield f"{title}: {kind} that differ", f"{unequal:,}", "All", f"{rows:,}", unequal / rows
