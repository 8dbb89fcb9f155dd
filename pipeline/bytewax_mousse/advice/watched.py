"""A processor with a `Watch` looking over its shoulder."""

from functools import cached_property

from bytewax_mousse.advice.roles import Layout
from bytewax_mousse.advice.watch import Watch
from bytewax_mousse.partition.events import Departure, Event, Rows
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.partition.read.stage import Mapped, Reading
from mousse_connectors.schemas import Outputs


class WatchedProcessor(Processor):
    """Its outputs and its state are those of a plain one."""

    @cached_property
    def _watch(self) -> Watch:
        return Watch(self._settings, self.partition)

    def _conclude(self, reading: Reading | None, events: list[Event]) -> Outputs:
        for piece in reading.pieces if reading else ():
            if reading and isinstance(piece, Mapped):
                self._watch.see_records(piece.columns, piece.plan, piece.records, reading.batch)
        for event in events:
            if isinstance(event, Rows):
                self._watch.see_observations(event.subjects.slots, event.names, event.numbers)
            elif isinstance(event, Departure):
                self._watch.forget(event.slots)
        if reading is None:
            self._watch.finish()
        return super()._conclude(reading, events)

    def notices(self) -> list[str]:
        """New warnings for the user."""
        notices, self._models.notices = self._models.notices, []
        unknown, self._assembly.zones.notices = self._assembly.zones.notices, []
        return self._watch.notices(self.stats(), self._assembly) + notices + unknown

    def unmatched(self) -> list[str]:
        """Warnings of names in the settings that no field so far answers to."""
        return self._watch.roles.unmatched()

    def layout(self) -> Layout:
        """The part that each field has played so far."""
        return self._watch.roles.layout()

    def reasons(self) -> dict[str, str]:
        """Why each field that is left out is."""
        return self._watch.roles.reasons()

    def doubts(self) -> list[str]:
        """Warnings of entities' names that look like mistakes."""
        return self._watch.doubts(self._assembly)
