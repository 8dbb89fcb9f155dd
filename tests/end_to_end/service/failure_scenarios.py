"""What the tests and the benchmark put a service through, before they compare its output."""

import random
import shutil
import signal
import time

from tests.end_to_end.service.harness import EAGER_COMPACTION, delete_before

CRASH_POINTS = [
    "written-not-committed",
    "writing-store",
    "copying",
    "store-written",
    "just-committed",
    "letting-go",
    "around-store-commit",
    "around-copy-commit",
    "copied",
]


def kill_repeatedly(kafka, service, feed, moments):
    """At each of the `moments` of `fault_injection`, or for None at a random one.

    Every fifth start finds no folder, and Kafka compacts the state topic meanwhile.
    """
    kafka.new_topic(3, name=f"{service.name}.state", config=EAGER_COMPACTION)
    service.settings["delivery_snapshot_seconds"] = 0.5
    chance = random.Random(4)
    feed.pause = 0.25
    with feed.send(60):
        for number, moment in enumerate(chance.sample(moments, len(moments))):
            workers = chance.choice([1, 1, 2])
            if number % 5 == 4:
                shutil.rmtree(service.state)
            if moment:
                run = service.start(
                    "--workers", workers, crash_at=f"{moment}:{chance.randint(1, 12)}"
                )
                assert "injected fault" in run.ends_with(-signal.SIGKILL)
            else:
                run = service.start("--workers", workers)
                run.wait_for_log("metrics at")
                time.sleep(chance.uniform(0, 4))
                assert run.alive()
                run.kill()
            assert "lost part" not in run.log
    service.run_to_end()


def rescale_and_lose_a_disk(kafka, service, feed, calm):
    """Two pods, then three, then two with a folder wiped. `calm` reads all before each cut."""
    service.settings["delivery_snapshot_seconds"] = 0.5

    def cut_the_log():
        calm.run_to_end()
        delete_before(kafka, feed.topic, feed.ends)

    first, second = service.start_pods(2)
    service.catches_up(feed.send(60), first, second)
    second.stop()
    assert "models are saved" in first.ends_with(0)
    cut_the_log()

    *others, last = service.start_pods(3)
    service.catches_up(feed.send(40), *others, last)
    assert "handed its state over" in others[0].log + others[1].log
    last.kill()
    for other in others:
        assert "another process of the cluster" in other.ends_with(1)
    for pod in service.start_pods(3, "--until-end"):
        assert "restoring" not in pod.ends_with(0)
    cut_the_log()

    shutil.rmtree(service.pod(0))
    feed.send(40)
    log = "".join(pod.ends_with(0) for pod in service.start_pods(2, "--until-end"))
    assert "restoring" in log
    assert "rebuilding" not in log
