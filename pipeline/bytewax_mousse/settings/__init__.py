"""All settings. They come from flags, then `MOUSSE_*` variables, then the TOML file."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta, Struct, field, structs

from bytewax_mousse.errors import UsageError
from bytewax_mousse.settings.calendar import CalendarSettings
from bytewax_mousse.settings.incidents import IncidentSettings
from bytewax_mousse.settings.input import InputSettings
from bytewax_mousse.settings.loading import load
from bytewax_mousse.settings.notify import NotifySettings
from bytewax_mousse.settings.service import (
    ClusterSettings,
    DeliverySettings,
    MetricsSettings,
    OutputSettings,
)
from bytewax_mousse.settings.views import Views
from mousse_connectors.files.settings import FileSettings
from mousse_connectors.kafka import Connection
from mousse_core import Config

__all__ = ["Settings", "load_settings"]

_TOPIC_NAME = re.compile(r"[A-Za-z0-9._-]{1,249}")


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where the service reads, writes and keeps its state."""

    brokers: Annotated[
        str,
        Meta(description="The Kafka brokers, as `host:port` pairs separated by commas."),
    ] = ""
    topics: Annotated[tuple[str, ...], Meta(description="The topics to read.")] = ()
    name: Annotated[
        str,
        Meta(
            description="The name of the service. It is the consumer group, and the prefix of "
            "the output topics."
        ),
    ] = "mousse"
    state_dir: Annotated[
        str | None,
        Meta(description="The folder in which the service saves its models."),
    ] = None
    views: Views = {}
    detector: Config = field(default_factory=Config)
    input: InputSettings = field(default_factory=InputSettings)
    calendar: CalendarSettings = field(default_factory=CalendarSettings)
    incidents: IncidentSettings = field(default_factory=IncidentSettings)
    file: FileSettings = field(default_factory=FileSettings)
    output: OutputSettings = field(default_factory=OutputSettings)
    delivery: DeliverySettings = field(default_factory=DeliverySettings)
    cluster: ClusterSettings = field(default_factory=ClusterSettings)
    metrics: MetricsSettings = field(default_factory=MetricsSettings)
    notify: NotifySettings = field(default_factory=NotifySettings)
    kafka: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for what, text in (("name", self.name), *(("topics", topic) for topic in self.topics)):
            if not _TOPIC_NAME.fullmatch(text):
                raise ValueError(
                    f"{what}: {text!r} is not a name of only letters, digits, '.', '_' and '-'"
                )

    @property
    def repartitions(self) -> bool:
        """Views name their entities in different ways, so the input cannot be keyed for all."""
        return self.delivery.repartition or bool(self.views)

    def by_view(self) -> dict[str, "Settings"]:
        """The settings of each view by its name. Without views, these under an empty name."""
        views = {
            name: structs.replace(self, views={}, **structs.asdict(view))
            for name, view in self.views.items()
        }
        return views or {"": self}

    def connection(self) -> Connection:
        """The way to the brokers, or `UsageError` if none are named."""
        brokers = self.brokers or self.kafka.get("bootstrap.servers")
        if not brokers:
            raise UsageError("no brokers: give --brokers HOST:PORT, or set MOUSSE_BROKERS")
        return Connection(brokers, self.kafka)

    def __rich_repr__(self) -> list[tuple[str, Any]]:
        """The fields, without the values of client properties: any may be a secret."""
        shown = {name: getattr(self, name) for name in self.__struct_fields__}
        registry = dict.fromkeys(self.input.schema_registry, "...")
        shown["input"] = structs.replace(self.input, schema_registry=registry)
        shown["kafka"] = dict.fromkeys(self.kafka, "...")
        return list(shown.items())

    def __repr__(self) -> str:
        return f"Settings({', '.join(f'{name}={value!r}' for name, value in self.__rich_repr__())})"


def load_settings(path: Path | None = None, flags: Mapping[str, Any] | None = None) -> Settings:
    """Merge and validate the three sources, or raise `UsageError`.

    `flags` go by dotted name, as in `{"detector.arl": 500}`; None or an empty list means not given.
    """
    return load(Settings, path, flags or {})
