"""The table [calendar]: whose clock the calendar follows, and what it leaves out."""

from typing import Annotated, Any

from msgspec import Meta, Struct

from mousse_core.seasonal.clock import Clock


class CalendarSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Any of these may change between runs."""

    enabled: Annotated[
        bool, Meta(description="Learn what is usual at each time of the day and the week.")
    ] = True
    time_zone: Annotated[
        str | None,
        Meta(description="The zone whose clock routine follows. Unset, `input.time_zone`."),
    ] = None
    holidays: Annotated[
        tuple[Any, ...],
        Meta(description="Dates, or spans as `start/end`, in which the calendar rests."),
    ] = ()
    holiday_files: Annotated[
        tuple[str, ...], Meta(description="iCalendar files, whose events are such spans.")
    ] = ()
    models: Annotated[
        tuple[str, ...],
        Meta(description="Files of `mousse detect --save-models`, which new entities start from."),
    ] = ()

    def __post_init__(self) -> None:
        Clock(self.time_zone, self.holidays)
