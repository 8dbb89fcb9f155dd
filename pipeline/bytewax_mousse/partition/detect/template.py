"""Turns one entity's saved model, the template, into the starting point of another."""

from mousse_core import Bank
from mousse_core.baseline.cooldown import COOLDOWN_ROWS, HOLD_VALUES
from mousse_core.baseline.envelope import HUGE
from mousse_core.entity import Entity
from mousse_core.simd.ops import live


class TemplateCopier(Bank):
    """A bank that holds one entity at a time, for as long as it takes to edit its state."""

    def copy(self, template: bytes, time: int) -> tuple[bytes, int]:
        """A model whose next observation, at `time`, is its first, and the rank of its subspace.

        That observation gets `seq` 0, and no change can have an earlier onset.
        """
        self.load_as(0, template)
        if 0 in self._store.pending.entities:
            self._replay_pending(0)
        if not len(self):  # It was saved in a maintenance window, before it had learnt anything.
            return template, 0
        entity = self._entity(0)
        entity.counts.seq = 0
        glr = entity.model.glr
        live(glr.marks)[:] = (time, 0)
        live(glr.lengths)[:] = live(glr.sums)[:] = 0  # The template's evidence is not this one's.
        if not entity.parameters.paper:
            _start_cooldown(entity)
        copy = self.save([0]), int(entity.model.tree.rank)
        self.forget([0])
        return copy


def _start_cooldown(entity: Entity) -> None:
    """Act as if a step of any size had just been reported in every feature.

    The move from the template's last values to the entity's first is then no change, and the
    baseline follows it as it does after any step.
    """
    cooldown = entity.decision.cooldown
    cooldown.left, cooldown.alarmed = COOLDOWN_ROWS + 1, entity.counts.used
    live(cooldown.held)[:] = HOLD_VALUES
    live(cooldown.stepped)[:] = 1
    live(cooldown.reported)[:] = HUGE
