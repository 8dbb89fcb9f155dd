"""After a rescale, each process sends its peers the stores of the partitions that moved to them.

So no state has to be fetched from Kafka or rebuilt while the disk that has it is in the cluster.
The files travel in chunks, one from each process in each round, which bounds the memory.
"""

import logging
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from bytewax_mousse.dataflow.peers import Peers
from bytewax_mousse.storage.folder import StateFolder
from mousse_connectors.kafka import Partition

log = logging.getLogger(__name__)

_CHUNK_BYTES = 2**23


class _FileChunk(NamedTuple):
    """Empty `data` ends the file."""

    partition: Partition
    data: bytes


def hand_over(folder: StateFolder, owners: Mapping[Partition, int], peers: Peers) -> None:
    """Send and receive the stores that have moved. The newest snapshot of each partition wins.

    Every process must call it, after locking its folder.
    """
    apart = [each for each in range(peers.count) if not folder.is_used_by(each)]
    leaving = [each for each, owner in owners.items() if owner in apart and folder.holds(each)]
    chunks = (chunk for partition in leaving for chunk in _chunks(folder, partition))
    while True:
        chunk = next(chunks, None)
        messages: list[_FileChunk | bool] = [chunk is not None] * peers.count
        if chunk:
            messages[owners[chunk.partition]] = chunk
        if not any(received := peers.exchange(messages)):
            break  # Each process has sent False only after storing all earlier chunks.
        for sender, each in enumerate(received):
            if isinstance(each, _FileChunk):
                _receive(folder, sender, each)
    for partition in leaving:
        folder.delete(partition)
        log.info("%s: handed its state over to process %d", partition, owners[partition])


def _chunks(folder: StateFolder, partition: Partition) -> Iterator[_FileChunk]:
    with folder.explaining_damage(partition), folder.store(partition) as store:
        store.empty_log()
    with folder.path_of(partition).open("rb") as file:
        while data := file.read(_CHUNK_BYTES):
            yield _FileChunk(partition, data)
    yield _FileChunk(partition, b"")


def _receive(folder: StateFolder, sender: int, chunk: _FileChunk) -> None:
    draft = folder.draft_of(chunk.partition, sender)
    with draft.open("ab") as file:
        file.write(chunk.data)
    if not chunk.data:
        with folder.explaining_damage(chunk.partition):
            folder.adopt(chunk.partition, draft)
