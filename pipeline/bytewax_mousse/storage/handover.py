"""After a rescale, each process gives its peers the stores of the partitions that are now theirs.

So no state need be fetched from Kafka or rebuilt while the disk that has it is in the cluster. The
files travel in pieces, a piece from each process in each round, which bounds the memory.
"""

import logging
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from bytewax_mousse.dataflow.peers import Peers
from bytewax_mousse.storage.folder import StateFolder
from mousse_connectors.kafka import Partition

log = logging.getLogger(__name__)

_PIECE_BYTES = 2**23


class _Piece(NamedTuple):
    """Empty `data` ends the file."""

    partition: Partition
    data: bytes


def hand_over(folder: StateFolder, owners: Mapping[Partition, int], peers: Peers) -> None:
    """Every process must call, having locked its folder. The newest snapshot prevails."""
    apart = [each for each in range(peers.count) if not folder.is_used_by(each)]
    leaving = [each for each, owner in owners.items() if owner in apart and folder.holds(each)]
    pieces = (piece for partition in leaving for piece in _pieces(folder, partition))
    while True:
        piece = next(pieces, None)
        letters: list[_Piece | bool] = [piece is not None] * peers.count
        if piece:
            letters[owners[piece.partition]] = piece
        if not any(received := peers.exchange(letters)):
            break  # Which each has said after storing all that came before.
        for sender, each in enumerate(received):
            if isinstance(each, _Piece):
                _receive(folder, sender, each)
    for partition in leaving:
        folder.delete(partition)
        log.info("%s: handed its state over to process %d", partition, owners[partition])


def _pieces(folder: StateFolder, partition: Partition) -> Iterator[_Piece]:
    with folder.explaining_damage(partition), folder.store(partition) as store:
        store.empty_log()
    with folder.path_of(partition).open("rb") as file:
        while data := file.read(_PIECE_BYTES):
            yield _Piece(partition, data)
    yield _Piece(partition, b"")


def _receive(folder: StateFolder, sender: int, piece: _Piece) -> None:
    draft = folder.draft_of(piece.partition, sender)
    with draft.open("ab") as file:
        file.write(piece.data)
    if not piece.data:
        with folder.explaining_damage(piece.partition):
            folder.adopt(piece.partition, draft)
