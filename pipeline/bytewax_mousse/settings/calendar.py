"""The table [calendar]: whose clock the calendar follows, and what it leaves out."""

from typing import Annotated, Any

from msgspec import Meta, Struct

from mousse_core.seasonal.clock import Clock


class CalendarSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Any of these may change between runs."""

    enabled: Annotated[
        bool,
        Meta(description="Whether to learn what is usual at each time of the day and the week."),
    ] = True
    time_zone: Annotated[
        str | None,
        Meta(
            description="The time zone of the entities' daily cycle, such as `Europe/Berlin`. If "
            "unset, it is `input.time_zone`."
        ),
    ] = None
    holidays: Annotated[
        tuple[Any, ...],
        Meta(
            description="Dates, or spans written as `start/end`, on which the calendar neither "
            "judges nor learns."
        ),
    ] = ()
    holiday_files: Annotated[
        tuple[str, ...],
        Meta(
            description="iCalendar files. Each of their events counts as a holiday, except for the "
            "observances in Google's holiday feeds."
        ),
    ] = ()
    models: Annotated[
        tuple[str, ...],
        Meta(
            description="Files written by `mousse detect --save-models`. A new entity starts "
            "from the model that has its name."
        ),
    ] = ()
    start_from: Annotated[
        dict[str, str],
        Meta(
            description="Maps a pattern of entity names to the name of a model in `models`, as in "
            '`{"web-*" = "web-1"}`. A new entity with no model of its own starts from a copy of '
            "that one. The first pattern that matches is used."
        ),
    ] = {}

    def __post_init__(self) -> None:
        for name, given in (("time_zone", (self.time_zone,)), ("holidays", (None, self.holidays))):
            try:
                Clock(*given)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
