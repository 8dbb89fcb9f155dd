"""Keeps this release's state folder as a fixture that every later release must continue from.

Run it once per release that changes a saved format, and never replace an older fixture:

    python -m tests.end_to_end.service.save_state
"""

import shutil
import tempfile
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

from mousse_connectors.kafka import Connection, embedded_broker
from tests.end_to_end.service.harness import Feed, Service, end_all

FIXTURES = Path(__file__).with_name("saved_states")
ROUNDS = 115
"""Past the warm-up, and in the middle of a bucket."""


@contextmanager
def service_and_feed(folder):
    """The log that every fixture was made from, and the settings."""
    runs = []
    with embedded_broker() as address:
        Connection(address).create_topics(["fleet"])
        feed = Feed(address, "fleet", entities=(2, 1), features=5, start_ms=1_700_000_000_000)
        service = Service(address, "fleet", folder, runs)
        service.settings["input_bucket"] = "2s"
        try:
            yield service, feed.send(ROUNDS)
        finally:
            end_all(runs)


if __name__ == "__main__":
    target = FIXTURES / version("bytewax-mousse")
    with tempfile.TemporaryDirectory() as folder, service_and_feed(Path(folder)) as (service, _):
        service.run_to_end()
        print(shutil.copytree(service.state, target, ignore=shutil.ignore_patterns("lock*")))
