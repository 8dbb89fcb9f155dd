"""A dry run of some messages through the same processors that the service would use."""

from collections import Counter, defaultdict
from dataclasses import asdict

from bytewax_mousse.advice.advised import AdvisedProcessor
from bytewax_mousse.settings.incidents import IncidentSettings
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Messages
from mousse_connectors.formats.record import natural_order
from mousse_connectors.schemas import Outputs
from mousse_core import Config


class Preview:
    """What one topic's batches give.

    Attributes:
        entities: The number of observations, by entity.
        features: All entities' feature names.
        fields: The input's field names, by the roles of `Layout`.
        rejects: By code, how many there were and the first one's place and reason.
        reasons: For each field that is left out, the reason why.
        warnings: Warnings about entities' names, times and types that look like mistakes.
        unmatched: Warnings of names in the settings that match no field, and of idle rules.
        spread: The entities that came on more than one partition.
    """

    def __init__(
        self,
        batches: list[Messages],
        settings: InputSettings,
        incidents: IncidentSettings | None = None,
    ) -> None:
        self.entities: Counter[str] = Counter()
        self.rejects: dict[str, tuple[int, str]] = {}
        self.reasons: dict[str, str] = {}
        self.warnings: set[str] = set()
        features: set[str] = set()
        fields: dict[str, set[str]] = defaultdict(set)
        unmatched: list[set[str]] = []
        homes: Counter[str] = Counter()
        for partition in sorted({batch.partition for batch in batches}):
            processor = AdvisedProcessor(
                batches[0].topic,
                partition,
                settings,
                Config(),
                keep_observations=True,
                incidents=incidents,
            )
            for batch in batches:
                if batch.partition == partition:
                    self._count(processor.process(batch))
            self._count(processor.finish())
            unmatched.append({*processor.unmatched(), *processor.unmatched_rules()})
            self.reasons |= processor.reasons()
            self.warnings.update(processor.warnings())
            features.update(*processor.take_observations().names)
            homes.update(entity.name for entity in processor.entities())
            for role, names in asdict(processor.layout()).items():
                fields[role].update(names)
        fields["left_out"] -= fields["features"]
        self.features = sorted(features, key=natural_order)
        self.fields = {role: sorted(names, key=natural_order) for role, names in fields.items()}
        self.unmatched = sorted(set.intersection(*unmatched))
        self.spread = [name for name, partitions in homes.items() if partitions > 1]

    def _count(self, outputs: Outputs) -> None:
        self.entities.update(outputs.residuals["entity"].to_pylist())
        for reject in outputs.rejects.select(["offset", "reason"]).to_pylist():
            code = reject["reason"].partition(":")[0]
            place = f"partition {outputs.partition}, offset {reject['offset']}"
            count, example = self.rejects.get(code, (0, f"{reject['reason']} ({place})"))
            self.rejects[code] = (count + 1, example)
