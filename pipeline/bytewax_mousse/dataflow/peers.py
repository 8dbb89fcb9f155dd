"""Lets the processes of a cluster talk, over the connections that Bytewax has made."""

from collections.abc import Sequence
from queue import SimpleQueue
from typing import Any, NamedTuple

from bytewax.outputs import FixedPartitionedSink, StatefulSinkPartition

from bytewax_mousse.dataflow.stopping import Drain, StopRequest


class PeerMessage(NamedTuple):
    sender: int
    recipient: int
    content: Any


class Peers(FixedPartitionedSink[PeerMessage, None], StatefulSinkPartition[PeerMessage, None]):
    """The link between process `index` and all `count` processes of the cluster.

    A source of the dataflow empties `outbox`, and this object is the sink that receives the
    messages. A message that holds a `Drain` asks to stop, which a cluster can only do as a whole.
    """

    def __init__(self, index: int, count: int, stop: StopRequest) -> None:
        self.index = index
        self.count = count
        self.outbox: SimpleQueue[PeerMessage] = SimpleQueue()
        self._inboxes: list[SimpleQueue[Any]] = [SimpleQueue() for _ in range(count)]
        self._stop = stop

    def exchange(self, contents: Sequence[Any] | None = None) -> list[Any]:
        """Send each process its item of `contents`, and wait for one item from each.

        It is also a barrier, so every process must call it equally often.
        """
        contents = contents or [None] * self.count
        if self.count == 1:
            return list(contents)
        for recipient, content in enumerate(contents):
            self.outbox.put(PeerMessage(self.index, recipient, content))
        return [inbox.get() for inbox in self._inboxes]

    def broadcast(self, drain: Drain) -> None:
        for recipient in range(self.count):
            self.outbox.put(PeerMessage(self.index, recipient, drain))

    def list_parts(self) -> list[str]:
        return [str(self.index)]

    def part_fn(self, item_key: str) -> int:
        return sorted(map(str, range(self.count))).index(item_key)

    def build_part(self, step_id: str, for_part: str, resume_state: None) -> "Peers":
        return self

    def write_batch(self, values: list[PeerMessage]) -> None:
        for message in values:
            if isinstance(message.content, Drain):
                self._stop.ask(message.content)
            else:
                self._inboxes[message.sender].put(message.content)

    def snapshot(self) -> None:
        return None
