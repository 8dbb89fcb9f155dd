"""Passes one process's wish to drain to all: a cluster can only stop as a whole."""

import bytewax.operators as op
from bytewax.dataflow import Stream
from bytewax.outputs import FixedPartitionedSink, StatefulSinkPartition

from bytewax_mousse.service.cluster import Place
from bytewax_mousse.service.stopping import Drain, Stop


def tell_everyone(drains: Stream[Drain], place: Place, stop: Stop) -> None:
    everyone = [str(process) for process in range(place.processes)]
    copies = op.flat_map("to_everyone", drains, lambda drain: [(key, drain) for key in everyone])
    op.output("stop", copies, _Listener(sorted(everyone), str(place.index), stop))


class _Listener(FixedPartitionedSink[Drain, None], StatefulSinkPartition[Drain, None]):
    """A sink of which each process holds one partition."""

    def __init__(self, everyone: list[str], own: str, stop: Stop) -> None:
        self._everyone = everyone
        self._own = own
        self._stop = stop

    def list_parts(self) -> list[str]:
        return [self._own]

    def part_fn(self, item_key: str) -> int:
        return self._everyone.index(item_key)

    def build_part(self, step_id: str, for_part: str, resume_state: None) -> "_Listener":
        return self

    def write_batch(self, values: list[Drain]) -> None:
        self._stop.ask(max(values))

    def snapshot(self) -> None:
        return None
