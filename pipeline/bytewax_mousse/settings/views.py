"""The tables [views.NAME]: several ways to watch one input, such as by merchant and by issuer."""

from typing import Annotated

from msgspec import Meta, Struct, field

from bytewax_mousse.settings.calendar import CalendarSettings
from bytewax_mousse.settings.incidents import IncidentSettings
from bytewax_mousse.settings.input import InputSettings
from mousse_core import Config


class ViewSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One view's tables. The loader has laid its own settings over the shared ones."""

    input: InputSettings = field(default_factory=InputSettings)
    detector: Config = field(default_factory=Config)
    calendar: CalendarSettings = field(default_factory=CalendarSettings)
    incidents: IncidentSettings = field(default_factory=IncidentSettings)

    def __repr__(self) -> str:
        """The properties of a Schema Registry may be secrets."""
        return f"ViewSettings(entity={self.input.entity!r}, ...)"

    def __rich_repr__(self) -> list[tuple[str, object]]:
        return [("entity", self.input.entity)]


Views = Annotated[
    dict[str, ViewSettings],
    Meta(
        description="Several ways to watch the same input. A table such as `[views.issuer]` takes "
        "the settings of `[input]`, and may have tables `detector`, `calendar` and `incidents` of "
        "its own. What it leaves out comes from the shared tables."
    ),
]
