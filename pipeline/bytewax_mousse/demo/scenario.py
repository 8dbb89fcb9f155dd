"""What the demo needs of a scenario."""

from collections.abc import Iterable
from typing import Protocol

import pyarrow as pa
from rich.console import RenderableType
from rich.text import Text

from bytewax_mousse.display.read_back import OutputRecords
from bytewax_mousse.partition.events import Observations
from mousse_core.evaluate.scoring import LabelledSpan

LATER_STEP_SECONDS = 2  # The pace once a scenario is over.


class Scenario(Protocol):
    """Simulated messages with planted faults, sent in steps, and a score of what was found."""

    title: str
    topic: str  # The end of its name.
    settings: str  # For the service, as TOML.
    steps: int
    history: int  # So many steps are sent as fast as they are read.
    steps_done: int  # As far as the output shows.
    last_shown: int  # What `steps_done` comes to, since a bucket stays open until a later one.

    def introduction(self) -> Iterable[str]: ...

    def messages(self, step: int) -> Iterable[tuple[bytes, bytes]]:
        """Keys and values. It goes on beyond `steps`."""

    def planted_at(self, step: int) -> Iterable[Text]: ...

    def follow(self, records: OutputRecords) -> Iterable[Text]:
        """Take the service's output, and say what is news in it."""

    def summary(self) -> Iterable[RenderableType]: ...

    def observations(self, residuals: pa.RecordBatch) -> Observations | None:
        """The values behind the residuals, for the report, if the scenario knows them."""

    def labels(self) -> dict[str, list[LabelledSpan]] | None: ...
