"""A processor with a `Advisor` looking over its shoulder."""

from functools import cached_property

from bytewax_mousse.advice.advisor import Advisor
from bytewax_mousse.advice.roles import FieldRoles
from bytewax_mousse.partition.events import Departure, Event, ObservationRows
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.partition.read.stage import Mapped, ReadResult
from mousse_connectors.schemas import Outputs


class AdvisedProcessor(Processor):
    """Its outputs and its state are those of a plain one."""

    @cached_property
    def _advisor(self) -> Advisor:
        return Advisor(self._settings, self.partition)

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
        """Warnings of names in the settings that no field so far answers to."""
        return self._advisor.roles.unmatched()

    def layout(self) -> FieldRoles:
        """The part that each field has played so far."""
        return self._advisor.roles.layout()

    def reasons(self) -> dict[str, str]:
        """Why each field that is left out is."""
        return self._advisor.roles.reasons()

    def warnings(self) -> list[str]:
        """Warnings of entities' names that look like mistakes."""
        return self._advisor.warnings(self._assembly)
