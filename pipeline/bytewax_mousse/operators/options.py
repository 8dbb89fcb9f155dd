"""The keywords of `detect`, as the settings that the service takes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec

from bytewax_mousse.partition.detect.calendar import CalendarClock
from bytewax_mousse.settings.calendar import CalendarSettings
from bytewax_mousse.settings.incidents import IncidentSettings
from bytewax_mousse.settings.input import InputSettings
from mousse_core import Config
from mousse_core.seasonal.clock import Clock

_PARTITIONS = 16  # Enough to occupy several workers, and few enough to keep batches large.


class Options(NamedTuple):
    """All that the steps of one `detect` share."""

    step_id: str
    input: InputSettings
    detector: Config
    incidents: IncidentSettings
    calendar: CalendarSettings
    partitions: int
    checked_zone_field: str | None  # A dict that names an unknown zone in it is rejected.

    @classmethod
    def of(cls, step_id: str, keywords: Mapping[str, Any]) -> "Options":
        """Raises for a mistake, so that it shows while the dataflow is built."""
        rest = dict(keywords)
        table, zone_field = rest.pop("input", None), rest.pop("zone_field", None)
        partitions = rest.pop("partitions", _PARTITIONS if table is None else 1)
        if not isinstance(partitions, int) or partitions < 1:
            raise ValueError(f"partitions is {partitions!r}, but must be a whole number from 1 up")
        if table is None:
            table = {"default_entity": ""}  # The empty key names an entity too.
        settings = _input({**table, "zone_field": zone_field} if zone_field else table)
        incidents = msgspec.convert(rest.pop("incidents", {}), IncidentSettings)
        calendar = _calendar(rest)
        return cls(step_id, settings, Config(**rest), incidents, calendar, partitions, zone_field)


def _input(table: Mapping[str, Any]) -> InputSettings:
    """As in a settings file, one name may stand for a list of one."""
    defaults = InputSettings()
    shaped = {
        name: [value]
        if isinstance(value, str) and isinstance(getattr(defaults, name, None), tuple)
        else value
        for name, value in table.items()
    }
    try:
        return msgspec.convert(shaped, InputSettings)
    except msgspec.ValidationError as error:
        raise ValueError(f"bad input: {str(error).replace('$.', 'input.')}") from None


def _calendar(keywords: dict[str, Any]) -> CalendarSettings:
    """Take out the calendar's keywords.

    `timezone` and `holidays` are also accepted on their own, as `Detector` takes them.
    """
    table = dict(keywords.pop("calendar", {}))
    if "timezone" in keywords:
        table["time_zone"] = keywords.pop("timezone")
    if "holidays" in keywords:
        table["holidays"] = Clock(holidays=keywords.pop("holidays")).settings()["holidays"]
    for name in filter(table.get, ("models", "start_from")):
        raise ValueError(
            f"calendar.{name} is for `mousse run`: give the operator its history as items"
        )
    settings = msgspec.convert(table, CalendarSettings)
    CalendarClock(settings)  # It raises for a file of holidays that cannot be read.
    return settings
