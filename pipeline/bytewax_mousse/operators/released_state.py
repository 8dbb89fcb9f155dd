"""Takes over the state that releases up to 0.3.0 saved, which was one model for each key.

That state lies in the step "watch". Bytewax has no way to list a step's keys, so each key is looked
up there when a worker first sees it, and its partition waits for the answer. The step then drops
the key, in the same epoch in which the partition takes it.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from bytewax.operators import StatefulBatchLogic

from bytewax_mousse.operators.options import Options
from bytewax_mousse.partition.detect.maintenance import Maintenance
from bytewax_mousse.partition.incidents.tracker import IncidentTracker
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.input import InputSettings
from mousse_core import Bank, StateError
from mousse_core.state import unpack

STEP = "watch"
KIND, _VERSION = "operator", 2


class Lookup(NamedTuple):
    """The answer for one key."""

    key: str
    state: bytes | None


class LookupLogic(StatefulBatchLogic[str, Lookup, bytes | None]):
    def __init__(self, saved: bytes | None) -> None:
        self._saved = saved

    def on_batch(self, values: list[str]) -> tuple[list[Lookup], bool]:
        first, *others = values
        return [Lookup(first, self._saved), *(Lookup(key, None) for key in others)], self.DISCARD

    def snapshot(self) -> bytes | None:
        return self._saved


def adopt(processor: Processor, options: Options, key: str, state: bytes) -> None:
    """Give `processor` a new entity, with all that was saved of it."""
    for name in options.input.model_differences(InputSettings()):
        raise StateError(
            f"the saved models were learnt without input.{name}, and cannot carry on with it"
        )
    saved = unpack(KIND, _VERSION, state)
    assembly, models = processor._assembly, processor._models
    if assembly.entity_slots.slot(key) is not None:
        return
    slot = assembly.entity_slots.enter(key)
    if options.input.zone_field:
        zone = assembly.zones.codes(pa.array([saved.meta.get("zone", "")]))
        assembly.zones.follow(np.array([slot]), zone)
    models.features.assign(slot, saved.meta["features"])

    maintenance = Maintenance(())
    maintenance.restore(saved.arrays)
    if aside := maintenance.aside(0):
        models.bank.load_as(slot, aside)
        models.maintenance.put_aside(slot, models.bank.save([slot]))
    models.bank.load_as(slot, Bank.from_bytes(saved.arrays["bank"], options.detector).save([0]))

    tracker = IncidentTracker(options.step_id, options.incidents)
    tracker.restore(saved.meta, saved.arrays)
    processor._tracker.adopt(slot, tracker)
