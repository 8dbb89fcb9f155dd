"""What happens to incidents with no row of their own: mutes begin and end, and silences settle."""

from collections.abc import Iterator

from bytewax_mousse.partition.detect.muting import Muting
from bytewax_mousse.partition.incidents.incident import TrackedIncident
from bytewax_mousse.partition.incidents.records import Record, next_record
from bytewax_mousse.partition.incidents.store import NEVER, IncidentStore
from bytewax_mousse.partition.incidents.tables import OPEN, SETTLED
from mousse_connectors.batches import NO_TIME


class Timers:
    def __init__(self, store: IncidentStore, muting: Muting) -> None:
        self._store, self._muting = store, muting

    def note_mute_ends(self) -> None:
        for incident in self._store.all_open():
            info, head = incident.info, incident.head
            head["muted_until"] = self._muting.until(info.entity, incident.subjects)
            if head["silent"]:
                self.set_deadline(incident, self.now(incident))

    def update_muting(self, cause: int) -> list[Record]:
        incidents = self._store.all_open()
        before = [bool(each.head["muted"]) for each in incidents]
        self.note_mute_ends()
        for each in incidents:
            about = each.info.entity, self.now(each), each.subjects
            each.head["muted"] = self._muting.is_muted(*about)
        changed = (
            each for each, was in zip(incidents, before, strict=True) if each.head["muted"] != was
        )
        return [next_record(self._store, each, "open", cause, self.now(each)) for each in changed]

    def now(self, incident: TrackedIncident) -> int:
        return int(max(incident.head["time"], self._store.table.clocks["now"][0]))

    def set_deadline(self, incident: TrackedIncident, now: int) -> None:
        """Set when a silent entity's incident must next be muted, unmuted or settled.

        Such an entity has no rows of its own, so the times of the other entities trigger that.
        """
        head, clock = incident.head, self._store.table.clocks[0]
        in_window, edge = self._muting.schedule.at(incident.info.entity, now)
        head["muted"] = in_window or NO_TIME < now < head["muted_until"]
        edge = min(edge, head["muted_until"]) if now < head["muted_until"] else edge
        incident.info.in_window = in_window
        settles = incident.info.silent_since + self._store.table.settle_span
        head["deadline"] = min(edge, NEVER if in_window else settles, NEVER)
        if head["silent"]:
            clock["deadline"] = min(clock["deadline"], head["deadline"])

    def overdue(self, cause: int) -> Iterator[Record]:
        store, table = self._store, self._store.table
        now = int(table.clocks["now"][0])
        places, silent, deadlines = store.open("silent", "deadline")
        due = silent & (deadlines <= now)
        table.clocks["deadline"] = deadlines[silent & ~due].min(initial=NEVER)
        for incident in store.in_order(places[due].tolist()):
            head, info, was_muted = incident.head, incident.info, incident.head["muted"]
            if head["phase"] != OPEN:
                continue
            if not info.in_window and now - info.silent_since >= table.settle_span:
                for each in store.open_of(int(head["slot"])):  # No row will end the others.
                    each.head["phase"] = SETTLED
                    yield next_record(self._store, each, "settled", cause, now)
                continue
            if info.in_window:  # It gets its full time to be noticed.
                info.silent_since = now
            self.set_deadline(incident, now)
            if head["muted"] != was_muted:
                yield next_record(self._store, incident, "open", cause, now)
