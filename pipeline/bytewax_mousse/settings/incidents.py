"""The table [incidents]: what matters, when an incident ends, and when it pages nobody."""

from datetime import UTC, datetime, timedelta, tzinfo
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct

from bytewax_mousse.settings.input import InputSettings
from bytewax_mousse.settings.rules import Rule, listed
from mousse_connectors.batches import NO_TIME

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY = 86_400 * 10**9


def _span(name: str, text: str) -> int:
    try:
        return InputSettings(bucket=text).span("bucket") or 0
    except ValueError:
        raise ValueError(f"{name} is {text!r}, not a duration like 10s, 5m, 2h or 7d") from None


def _time(name: str, written: object, zone: tzinfo = UTC) -> datetime:
    """TOML gives a time, a date or text."""
    try:
        time = datetime.fromisoformat(str(written).strip())
    except ValueError:
        raise ValueError(f"{name}: {written!r} is not a time like 2026-03-01T02:00:00Z") from None
    if not 1970 <= time.year <= 2200:
        raise ValueError(f"{name}: {written} is not within 1970 to 2200")
    return time.replace(tzinfo=time.tzinfo or zone)


def nanoseconds(time: datetime) -> int:
    return (time - _EPOCH) // timedelta(microseconds=1) * 1000


class MaintenanceWindow(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Planned work on the entities that match a glob.

    A time without an offset is in `time_zone`, or else in UTC.
    """

    entities: str | tuple[str, ...] = "*"
    start: Any
    end: Any
    every: str | None = None
    time_zone: str | None = None

    def __post_init__(self) -> None:
        InputSettings(time_zone=self.time_zone)
        start, end, period = self.bounds()
        if end <= start:
            raise ValueError("a maintenance window must end after its start")
        if period and period <= end - start:
            raise ValueError(f"a window that repeats every {self.every} must be shorter than that")

    def globs(self) -> tuple[str, ...]:
        return listed(self.entities)

    def bounds(self) -> tuple[int, int, int]:
        """Its start, end and period in nanoseconds. The period is 0 if it does not repeat."""
        period = _span("every", self.every) if self.every else 0
        start, end = map(nanoseconds, self._times())
        return start, end, period

    def local_times(self, usual_zone: str | None) -> tuple[datetime, datetime] | None:
        """Its start and end on the clock that it follows, or None if it keeps a fixed period.

        One that repeats in whole days follows its own `time_zone`. Without that, it follows the
        usual zone if its start is written with that zone's offset.
        """
        name, period = self.time_zone or usual_zone, self.bounds()[2]
        if not name or not period or period % _DAY:
            return None
        written = self._times()
        start, end = (time.astimezone(ZoneInfo(name)) for time in written)
        follows = self.time_zone or start.utcoffset() == written[0].utcoffset()
        return (start, end) if follows else None

    def _times(self) -> tuple[datetime, datetime]:
        zone = ZoneInfo(self.time_zone) if self.time_zone else UTC
        return _time("start", self.start, zone), _time("end", self.end, zone)


class IncidentSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What matters, when an incident ends, and when it pages nobody."""

    recover_rows: Annotated[
        int,
        Meta(
            ge=1,
            le=10_000,
            description="How many observations must be back to normal for an incident to recover.",
        ),
    ] = 10
    settle_after: Annotated[
        str,
        Meta(
            description="How long a fault may last before it is accepted as the new normal, and "
            "its incident ends."
        ),
    ] = "1d"
    maintenance: Annotated[
        tuple[MaintenanceWindow, ...],
        Meta(
            description="Windows of planned work, in which incidents are muted. What a model "
            "learns in one is undone afterwards. Each window has a `start` and an `end`. It may "
            "have `entities`, which are globs, `every`, such as `7d`, and a `time_zone`."
        ),
    ] = ()
    mute_until: Annotated[
        str | None,
        Meta(
            description="An ISO 8601 time. Incidents before this event time are muted, but the "
            "models still learn."
        ),
    ] = None
    rules: Annotated[
        tuple[Rule, ...],
        Meta(
            description="Rules for some `entities`, `tags` and `features`. Each sets any of "
            "`sensitivity`, `direction`, `min_change`, `min_band` and `max_band`."
        ),
    ] = ()
    tags: Annotated[
        tuple[str, ...],
        Meta(
            description="Fields, such as `team`, whose latest value for the entity is copied to "
            "its incidents' `tags`."
        ),
    ] = ()

    def __post_init__(self) -> None:
        self.settle_span()
        self.live_from()

    def live_from(self) -> int:
        """`mute_until` in nanoseconds."""
        if self.mute_until is None:
            return int(NO_TIME)
        return nanoseconds(_time("mute_until", self.mute_until))

    def settle_span(self) -> int:
        """`settle_after` in nanoseconds."""
        return _span("settle_after", self.settle_after)
