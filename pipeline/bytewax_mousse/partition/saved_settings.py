"""The settings that a partition's state was saved under, and which may change since."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace

from bytewax_mousse.settings.calendar import CalendarSettings
from bytewax_mousse.settings.incidents import IncidentSettings
from bytewax_mousse.settings.input import InputSettings
from mousse_core import Config, StateError
from mousse_core.entities import STATE_VERSION
from mousse_core.state import unpack
from mousse_core.state.container import Saved

KIND, VERSION = "partition", 3

_NEED_REGISTRY = ("avro", "protobuf")


class SavedSettings(NamedTuple):
    """All that affects a partition's output. Format 2 did not hold the last two."""

    input: InputSettings
    detector: Config
    incidents: IncidentSettings | None
    calendar: CalendarSettings | None

    def to_meta(self) -> dict[str, Any]:
        """The registry's credentials are left out."""
        tables = {
            "settings": replace(self.input, format="auto", schema_registry={}),
            "format": self.input.format,
            "detector_settings": asdict(self.detector.resolved()),
            "incident_settings": self.incidents,
            "calendar_settings": self.calendar,
        }
        meta: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(tables))
        return meta


def read(data: bytes, schema_registry: Mapping[str, str] | None = None) -> SavedSettings:
    """The settings in `Processor.to_bytes`, with these properties for the Schema Registry."""
    return of(unpack(KIND, VERSION, data), schema_registry)


def of(saved: Saved, schema_registry: Mapping[str, str] | None = None) -> SavedSettings:
    meta, registry = saved.meta, dict(schema_registry or {})
    form = meta.get("format", "auto")
    form = "auto" if form in _NEED_REGISTRY and not registry else form
    given = meta["settings"] | {"format": form, "schema_registry": registry}
    detector = meta.get("detector_settings")
    if detector is None:
        detector = unpack("bank", STATE_VERSION, saved.arrays["bank"]).meta["config"]
    return SavedSettings(
        msgspec.convert(given, InputSettings),
        Config(**detector),
        msgspec.convert(meta.get("incident_settings"), IncidentSettings | None),
        msgspec.convert(meta.get("calendar_settings"), CalendarSettings | None),
    )


def changed(
    data: bytes,
    settings: InputSettings,
    config: Config,
    incidents: IncidentSettings,
    calendar: CalendarSettings,
) -> list[str]:
    """The dotted names of the settings that differ from those in `Processor.to_bytes`."""
    before = read(data, settings.schema_registry)
    return differences(before, SavedSettings(settings, config, incidents, calendar))


def differences(before: SavedSettings, now: SavedSettings) -> list[str]:
    """A table that was not saved is taken to be as it is now."""
    old, new = before.to_meta(), now.to_meta()
    names = ["input.format"] * (before.incidents is not None and old["format"] != new["format"])
    for table, key in (
        ("input", "settings"),
        ("detector", "detector_settings"),
        ("incidents", "incident_settings"),
        ("calendar", "calendar_settings"),
    ):
        names += [
            f"{table}.{name}" for name, it in (old[key] or {}).items() if it != new[key][name]
        ]
    return names


def check(before: InputSettings, now: InputSettings) -> None:
    """Raise `StateError` for a setting that the state cannot survive."""
    names = now.model_differences(before) + ["zone_field"] * (before.zone_field != now.zone_field)
    for name in names:
        advice = ". If only the daily cycle is in that zone, set calendar.time_zone"
        raise StateError(
            f"the saved models were learnt with input.{name} = {getattr(before, name)!r}, "
            f"and cannot carry on with {getattr(now, name)!r}{advice * (name == 'time_zone')}"
        )
