"""Warns once of the rules that match nothing in this process."""

import logging
import threading
import time

from bytewax_mousse.advice.unmatched_rules import unmatched_everywhere
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings import Settings
from mousse_connectors.kafka import Partition
from mousse_connectors.printable import safe

log = logging.getLogger(__name__)

_WAIT_SECONDS = 600.0  # By then, nearly every entity has reported.


class RuleCheck:
    """Each partition that has entities must `join`, and later `report` from its own thread."""

    def __init__(self, is_in_cluster: bool) -> None:
        self.due = time.monotonic() + _WAIT_SECONDS
        self._where = "in this process's partitions, " * is_in_cluster
        self._awaited: set[Partition] = set()
        self._found: dict[Partition, tuple[Settings, list[str]]] = {}
        self._is_done = False
        self._lock = threading.Lock()

    def join(self, partition: Partition) -> None:
        self._awaited.add(partition)

    def report(self, partition: Partition, settings: Settings, processor: Processor) -> None:
        """It does nothing before it is `due`, or a second time."""
        is_wanted = partition in self._awaited and partition not in self._found
        if self._is_done or not is_wanted or time.monotonic() < self.due:
            return
        with self._lock:
            self._found[partition] = settings, processor.unmatched_rules()
            if not self._is_done and len(self._found) == len(self._awaited):
                self._is_done = True
                for warning in unmatched_everywhere(self._found.values()):
                    log.warning("%s%s", self._where, safe(warning))
