"""The first stage: a batch of messages becomes records."""

from typing import Any, NamedTuple

from bytewax_mousse.partition.events import Refusals
from bytewax_mousse.partition.read.mapping import Mapper, Records
from bytewax_mousse.partition.read.plan import FieldPlan
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Batch, Messages
from mousse_connectors.formats.columns import Columns
from mousse_connectors.formats.decoder import DecodedTable
from mousse_connectors.formats.envelopes import FIRST_NAMING, NAMING


class Mapped(NamedTuple):
    """Records, with the fields and the plan that they were made from."""

    records: Records
    columns: Columns
    plan: FieldPlan


class EntityTombstone(NamedTuple):
    entity: str | None
    message: int


class ReadResult(NamedTuple):
    batch: Batch
    pieces: list[Mapped | EntityTombstone]
    refusals: Refusals
    empty: int  # Sound messages with no record.


class ReadStage:
    """Decodes batches into records. Only a failing Schema Registry can make it raise."""

    def __init__(self, settings: InputSettings) -> None:
        self._settings = settings
        self._mapper = Mapper(settings)

    def read(self, batch: Batch) -> ReadResult:
        mapper, refusals = self._mapper, Refusals()
        framed = mapper.framed(batch) if isinstance(batch, Messages) else batch
        decoded = mapper.decode(framed)
        for message, refusal in decoded.refusals:
            refusals.add(message, refusal)
        pieces: list[Mapped | EntityTombstone] = []
        for piece in decoded.pieces:
            if isinstance(piece, DecodedTable):
                records = mapper.records(piece, framed, refusals.add)
                pieces.append(Mapped(records, piece.columns, mapper.plan(piece.columns)))
            else:
                assert isinstance(framed, Messages)
                pieces.append(
                    EntityTombstone(mapper.key(framed.keys[piece.message]), piece.message)
                )
        return ReadResult(batch, pieces, refusals, decoded.empty)

    def save(self) -> dict[str, Any]:
        return {"naming": self._mapper.naming}

    def restore(self, meta: dict[str, Any]) -> None:
        """Keep the naming rules that the saved models' entities and features were named by."""
        naming = meta.get("naming") or (FIRST_NAMING if meta["entities"] else NAMING)
        self._mapper = Mapper(self._settings, naming)
