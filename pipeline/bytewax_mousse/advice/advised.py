"""A processor that also shows its input to an `Advisor`."""

from functools import cached_property

from bytewax_mousse.advice.advisor import Advisor
from bytewax_mousse.advice.roles import FieldRoles
from bytewax_mousse.partition.events import Departure, Event, ObservationRows
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.partition.read.stage import Mapped, ReadResult
from mousse_connectors.schemas import Outputs


class AdvisedProcessor(Processor):
    """A `Processor` that gives advice. Its outputs and its state are those of a plain one."""

    @cached_property
    def _advisor(self) -> Advisor:
        return Advisor(self._settings, self.partition, self._calendar_has_zone)

    def _conclude(self, reading: ReadResult | None, events: list[Event]) -> Outputs:
        for piece in reading.pieces if reading else ():
            if reading and isinstance(piece, Mapped):
                self._advisor.see_records(piece.columns, piece.plan, piece.records, reading.batch)
        for event in events:
            if isinstance(event, ObservationRows):
                self._advisor.see_observations(event.row_meta.slots, event.names, event.numbers)
            elif isinstance(event, Departure):
                self._advisor.forget(event.slots)
        if reading is None:
            self._advisor.finish()
        return super()._conclude(reading, events)

    def notices(self) -> list[str]:
        """New warnings for the user."""
        notices, self._models.notices = self._models.notices, []
        unknown, self._assembly.zones.notices = self._assembly.zones.notices, []
        return self._advisor.notices(self.stats(), self._assembly) + notices + unknown

    def unmatched(self) -> list[str]:
        """A warning for each name in the settings that has matched no field so far."""
        return self._advisor.roles.unmatched()

    def layout(self) -> FieldRoles:
        """The role that each field has had so far."""
        return self._advisor.roles.layout()

    def reasons(self) -> dict[str, str]:
        """For each field that is left out, the reason why."""
        return self._advisor.roles.reasons()

    def warnings(self) -> list[str]:
        """Warnings of entities' names, times and types that look like mistakes."""
        return self._advisor.warnings(self._assembly)
