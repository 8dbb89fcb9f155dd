"""An incident of counts, its faults, and the output records that are made of them."""

import math
from typing import Any, TypeAlias

import msgspec
import numpy as np

from bytewax_mousse.partition.counts.evidence import overdispersion, sampling_variance
from bytewax_mousse.partition.counts.layout import (
    AMOUNT,
    FAULT,
    KINDS,
    PLOTTED_STEPS,
    TEXT_BYTES,
    UP,
    VOLUME,
)
from bytewax_mousse.partition.incidents import severity
from bytewax_mousse.partition.incidents.records import finite, known_time
from mousse_connectors.batches import NO_TIME

Record: TypeAlias = dict[str, Any]

_PLOTTED_FEATURES, _MOST_POINTS = 3, 64


def text_of(test: Any) -> str:
    text = bytes(test["text"][: test["length"]]).decode(errors="ignore")
    return text + "…" * bool(test["length"] > TEXT_BYTES)


class Fault(msgspec.Struct, kw_only=True):
    """One test's fault, as it was last seen. The fields are saved by name.

    A volume's `observed` and `expected` are per bucket, and its `denominator` is the number of
    events that were expected.
    """

    key: int
    name: str
    kind: int
    side: int
    since: int  # The time and the step at which it was found.
    since_step: int
    onset_seq: int = 0
    onset_time: int = int(NO_TIME)
    observed: float = 0.0
    expected: float = 0.0
    spread: float | None = None
    latest: float | None = None
    numerator: float | None = None
    denominator: float = 0.0
    seconds: float | None = None
    evidence: float = 0.0
    severity: float = 0.0
    plot: list[float | None] = []
    end: tuple[int, int] | None = None  # The row and the time from which it was over.

    def refresh(self, head: Any, test: Any, width: int) -> None:
        observed, expected, trials, raw, steps = (
            float(test[name][FAULT]) for name in ("observed", "expected", "trials", "raw", "steps")
        )
        if not self.denominator:
            self.onset_seq, self.onset_time = onset_of(test, FAULT)
        self.observed, self.expected = observed / trials, expected / trials
        self.numerator, self.denominator = observed, trials
        variance = sampling_variance(test, expected, trials) * overdispersion(test, FAULT)
        self.spread = math.sqrt(variance) / trials
        if self.kind == VOLUME:
            self.denominator, self.seconds = expected, steps * width / 1e9
        elif self.kind == AMOUNT:
            self.observed, self.numerator = raw / trials, None
            self.expected = float(test["usual_raw"] / max(test["usual_trials"], 1))
            self.spread *= math.hypot(1, self.expected)
        self.evidence = max(self.evidence, float(test["evidence"][self.side]))
        self.severity = float(test["severity"])
        if test["step"] == head["steps"]:
            self.latest = finite(test["plot"][head["steps"] % PLOTTED_STEPS])

    def count(self, unit: str) -> Record:
        facts = {name: getattr(self, name) for name in ("numerator", "denominator", "seconds")}
        return {"feature": self.name, "kind": KINDS[self.kind], **facts, "unit": unit}


def onset_of(test: Any, window: int) -> tuple[int, int]:
    return int(test["onset_seq"][window]), int(test["onset_time"][window])


class CountIncident(msgspec.Struct, kw_only=True):
    """Faults that began together. The fields are saved by name."""

    id: str
    entity: str
    kind: str
    onset_seq: int
    onset_time: int
    opened_seq: int
    opened_step: int
    seq: int = 0
    time: int = int(NO_TIME)
    step: int = 0  # The latest that is plotted.
    faults: list[Fault] = []
    cause: str | None = None
    cause_key: int = 0
    tags: dict[str, str] = {}
    muted: bool = False
    is_settled: bool = False
    changes: int = 0
    revision: int = 0
    severity: float = 0.0
    plot_seq: list[int] = []
    plot_time: list[int] = []

    def open_faults(self) -> list[Fault]:
        return [each for each in self.faults if each.end is None]

    def ranked(self) -> list[Fault]:
        """The worst first, but the cause before any."""
        order = sorted(
            self.faults, key=lambda it: (it.key != self.cause_key, -it.severity, it.name)
        )
        return order[: severity.MOST_FEATURES]

    def add(self, fault: Fault, head: Any, test: Any) -> None:
        """Take in a fault, and plot it as far back as its test remembers."""
        places = _places(head, max(int(head["steps"]) - PLOTTED_STEPS, 0))
        times = zip(
            head["plot_seq"][places].tolist(), head["plot_time"][places].tolist(), strict=True
        )
        held = dict(zip(times, map(finite, test["plot"][places].tolist()), strict=True))
        if not self.faults:
            self.plot_seq, self.plot_time = [seq for seq, _ in held], [time for _, time in held]
            self.step = int(head["steps"])
        fault.plot = [held.get(each) for each in zip(self.plot_seq, self.plot_time, strict=True)]
        self.faults = [each for each in self.faults if each.key != fault.key] + [fault]

    def plot_step(self, head: Any, tests: dict[int, Any]) -> None:
        """Add the entity's latest step to the plots, unless they have it."""
        if self.step == head["steps"]:
            return
        self.step, place = int(head["steps"]), head["steps"] % PLOTTED_STEPS
        if len(self.plot_seq) >= _MOST_POINTS:
            self._thin()
        self.plot_seq.append(int(head["plot_seq"][place]))
        self.plot_time.append(int(head["plot_time"][place]))
        for fault in self.faults:
            test = tests[fault.key]
            fault.plot.append(None if test is None else finite(test["plot"][place]))

    def _thin(self) -> None:
        """Of each four points in the older half, keep the lead feature's lowest and highest."""
        values = np.array(self.ranked()[0].plot[: _MOST_POINTS // 2], np.float64).reshape(-1, 4)
        lowest = np.nan_to_num(values, nan=np.inf).argmin(axis=1)
        highest = 3 - np.nan_to_num(values[:, ::-1], nan=-np.inf).argmax(axis=1)
        firsts = 4 * np.arange(len(values))
        kept = sorted({0, *(firsts + lowest).tolist(), *(firsts + highest).tolist()})
        lines: list[list[Any]] = [self.plot_seq, self.plot_time, *(it.plot for it in self.faults)]
        for line in lines:
            line[: values.size] = [line[at] for at in kept]

    def record(self, state: str, offset: int, unit: str, others: list[str]) -> Record:
        """The next record of `schemas.INCIDENTS`, without the topic and the partition."""
        self.revision += 1
        ranked, end = self.ranked(), (self.seq, self.time)
        if state == "recovered":
            worst = max(each.severity for each in self.faults)
            end = max(each.end for each in self.faults if each.end and 2 * each.severity >= worst)
        return {
            **{name: getattr(self, name) for name in _COPIED},
            "offset": offset,
            "state": state,
            "band": severity.band(self.severity),
            "time": known_time(self.time),
            "onset_time": known_time(self.onset_time),
            "end_seq": None if state == "open" else end[0],
            "end_time": None if state == "open" else known_time(end[1]),
            "features": [
                feature
                | {
                    "spread": fault.spread,
                    "latest": fault.latest,
                    "fault": "up" if fault.side == UP else "down",
                    "plot": list(fault.plot) if rank < _PLOTTED_FEATURES else [],
                    "plot_low": [],
                    "plot_high": [],
                }
                for rank, (fault, feature) in enumerate(zip(ranked, _features(ranked), strict=True))
            ],
            "plot_seq": list(self.plot_seq),
            "plot_seconds": [None if each == NO_TIME else each / 1e9 for each in self.plot_time],
            "counts": [each.count(unit) for each in ranked],
            "also_open": others,
        }

    def change(self, faults: list[Fault], threshold: float, unit: str) -> Record:
        """A record of `schemas.CHANGES` for faults that have just joined, without its place."""
        ranked = [each for each in self.ranked() if each in faults] or faults
        return {
            "entity": self.entity,
            "seq": self.seq,
            "time": known_time(self.time),
            "onset_seq": ranked[0].onset_seq,
            "onset_time": known_time(ranked[0].onset_time),
            "kind": KINDS[ranked[0].kind],
            "score": max(threshold, *(each.evidence for each in faults)),
            "threshold": threshold,
            "features": [tuple(each.values()) for each in _features(ranked)],
            "counts": [each.count(unit) for each in ranked],
            "cause": self.cause,
        }


_COPIED = (
    *("id", "entity", "revision", "severity", "muted", "kind", "changes"),
    *("seq", "onset_seq", "cause", "tags"),
)


def _features(faults: list[Fault]) -> list[Record]:
    total = sum(each.evidence for each in faults)
    return [
        {
            "name": each.name,
            "share": each.evidence / total if total else 1 / len(faults),
            "observed": each.observed,
            "expected": each.expected,
        }
        for each in faults
    ]


def _places(head: Any, after: int) -> list[int]:
    return [step % PLOTTED_STEPS for step in range(after + 1, head["steps"] + 1)]
