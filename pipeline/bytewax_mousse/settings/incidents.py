"""The table [incidents]: when an incident ends, and when it pages nobody."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Any

from msgspec import Meta, Struct

from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import NO_TIME

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def _span(name: str, text: str) -> int:
    try:
        return InputSettings(bucket=text).span("bucket") or 0
    except ValueError:
        raise ValueError(f"{name} is {text!r}, not a duration like 10s, 5m, 2h or 7d") from None


def _nanoseconds(name: str, written: object) -> int:
    """TOML gives a time, a date or text."""
    try:
        time = datetime.fromisoformat(str(written).strip())
    except ValueError:
        raise ValueError(f"{name}: {written!r} is not a time like 2026-03-01T02:00:00Z") from None
    if not 1970 <= time.year <= 2200:
        raise ValueError(f"{name}: {written} is not within 1970 to 2200")
    return (time.replace(tzinfo=time.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1) * 1000


class MaintenanceWindow(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Planned work on the entities that match a glob. A time without a zone is UTC."""

    entities: str | tuple[str, ...] = "*"
    start: Any
    end: Any
    every: str | None = None

    def __post_init__(self) -> None:
        start, end, period = self.bounds()
        if end <= start:
            raise ValueError("a maintenance window must end after its start")
        if period and period <= end - start:
            raise ValueError(f"a window that repeats every {self.every} must be shorter than that")

    def globs(self) -> tuple[str, ...]:
        return (self.entities,) if isinstance(self.entities, str) else self.entities

    def bounds(self) -> tuple[int, int, int]:
        """Its start, end and period in nanoseconds. The period is 0 if it does not repeat."""
        period = _span("every", self.every) if self.every else 0
        return _nanoseconds("start", self.start), _nanoseconds("end", self.end), period


class IncidentSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """When an incident ends, and when it pages nobody."""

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
            "have `entities`, which are globs, and `every`, such as `7d`."
        ),
    ] = ()
    mute_until: Annotated[
        str | None,
        Meta(
            description="An ISO 8601 time. Incidents before this event time are muted, but the "
            "models still learn."
        ),
    ] = None

    def __post_init__(self) -> None:
        self.settle_span()
        self.live_from()

    def live_from(self) -> int:
        """`mute_until` in nanoseconds."""
        return (
            int(NO_TIME) if self.mute_until is None else _nanoseconds("mute_until", self.mute_until)
        )

    def settle_span(self) -> int:
        """`settle_after` in nanoseconds."""
        return _span("settle_after", self.settle_after)
