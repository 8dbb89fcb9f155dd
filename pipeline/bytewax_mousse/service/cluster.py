"""A process's place in the cluster, and the starting of several processes on one machine."""

import multiprocessing
import os
import re
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from multiprocessing.connection import wait
from typing import NoReturn

from bytewax_mousse.dataflow.placement import worker_of
from bytewax_mousse.dataflow.stopping import Drain, StopRequest, exit_now
from bytewax_mousse.errors import RunError, UsageError
from bytewax_mousse.settings.service import ClusterSettings
from mousse_connectors.kafka import Partition


@dataclass(frozen=True)
class ClusterPosition:
    """This is process `index` of those at `addresses`. With no addresses, it is the only one."""

    workers: int
    index: int = 0
    addresses: tuple[str, ...] = ()
    shares_folder: bool = True
    is_child: bool = False

    @property
    def processes(self) -> int:
        return max(1, len(self.addresses))

    def process_of(self, partition: Partition) -> int:
        """The process that holds the partition's models, and so also reads and writes for it."""
        return worker_of(*partition, self.processes * self.workers) // self.workers

    def share_of(self, partitions: Iterable[Partition]) -> list[Partition]:
        return [partition for partition in partitions if self.process_of(partition) == self.index]


def position_from(settings: ClusterSettings) -> ClusterPosition:
    """The position that the settings give this process. Raises `UsageError` if they conflict."""
    index, addresses = settings.process_id, settings.addresses
    if index is None and settings.pod_name:
        ordinal = re.search(r"-(\d+)$", settings.pod_name)
        if not ordinal:
            raise UsageError(f"cluster.pod_name {settings.pod_name!r} does not end in an ordinal")
        index = int(ordinal[1])
    if not addresses:
        if index:
            raise UsageError(f"process {index} needs --addresses, with every process's HOST:PORT")
        return ClusterPosition(settings.workers)
    if settings.processes > 1:
        raise UsageError("give --processes for one machine or --addresses for several, not both")
    for address in addresses:
        if not re.fullmatch(r"\S+:\d{1,5}", address) or addresses.count(address) > 1:
            raise UsageError(f"--addresses needs a different HOST:PORT for each process: {address}")
    if index is None or not 0 <= index < len(addresses):
        raise UsageError(f"--addresses needs a --process-id from 0 to {len(addresses) - 1}")
    if len(addresses) == 1:
        return ClusterPosition(settings.workers)
    return ClusterPosition(settings.workers, index, addresses, settings.shared_state_dir)


def run_children(
    settings: ClusterSettings, stop: StopRequest, run: Callable[[ClusterPosition], NoReturn]
) -> NoReturn:
    """Call `run` in each of `settings.processes` new processes, and end as they do.

    None outlives this process, or a sibling that failed.
    """
    with ExitStack() as stack:
        addresses = tuple(_reserve_address(stack) for _ in range(settings.processes))
        context = multiprocessing.get_context("spawn")
        places = [
            ClusterPosition(settings.workers, index, addresses, is_child=True)
            for index in range(settings.processes)
        ]
        children = [context.Process(target=_as_child, args=(run, position)) for position in places]
        interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)  # The children inherit this.
        for child in children:
            child.start()
        signal.signal(signal.SIGINT, interrupt)

        while not (failed := [child for child in children if child.exitcode]):
            running = [child for child in children if child.exitcode is None]
            if not running and not any(child.exitcode for child in children):
                exit_now(0)
            if stop.drain == Drain.TO_EXIT:
                for child in running:
                    child.terminate()
            wait([child.sentinel for child in running], timeout=0.2)

    statuses = [child.exitcode or 0 for child in children]
    for child in children:
        child.kill()
        child.join()
    if min(statuses) >= 0:
        exit_now(max(statuses))  # The child has said why.
    if stop.drain == Drain.TO_EXIT and failed[0].exitcode == -signal.SIGTERM:
        exit_now(0)  # It was still importing, and had done nothing.
    name = signal.Signals(-min(statuses)).name
    raise RunError(f"process {statuses.index(min(statuses))} was killed by {name}")


def _as_child(run: Callable[[ClusterPosition], NoReturn], position: ClusterPosition) -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None

    def follow_parent() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    run(position)


def _reserve_address(stack: ExitStack) -> str:
    """A free port on loopback. On Linux it stays out of others' reach until the child binds it."""
    holder = stack.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    address = f"127.0.0.1:{holder.getsockname()[1]}"
    if sys.platform != "linux":
        holder.close()
    return address
