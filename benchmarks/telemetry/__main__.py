"""CPU per message of `mousse detect`, beside only decoding the same content in the same run.

Run `python -m benchmarks.telemetry`. The command runs in this process. Start-up is excluded by
taking off a run on the file's first MiB. Each time is the least of a few tries, taken in turn. The
shorter of two things is repeated to last about as long, or it alone would slip between other loads.
"""

import io
import tempfile
import time
import tomllib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from benchmarks.tables import print_table
from benchmarks.telemetry import registered, streams
from bytewax_mousse.cli import app
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import NO_TIME, Messages
from mousse_core import Config

TELEGRAF = 'counters = ["*"]\nbucket = "10s"'
PAYMENTS = 'entity = "merchant"\nevents = true\ncategories = ["result"]\nbucket = "1m"'
RATES = """entity = "merchant"
events = true
bucket = "5m"
include = ["amount"]
categories = ["result"]
rates = { approval = "result=approved" }
explain_by = ["issuer", "country", "channel"]"""
_TRIES, _DECODES = 3, 4
_BATCH_MESSAGES, _BATCH_BYTES = 8192, 2**23  # As the service fetches them.

Work = Callable[[], object]


def detect(folder: Path, name: str, messages: Sequence[bytes], settings: str) -> Work:
    data, config = folder / name, folder / f"{name}.toml"
    data.write_bytes(b"\n".join(messages) + b"\n")
    config.write_text(f"[input]\n{settings}\n")

    def run() -> None:
        with (
            redirect_stdout(io.TextIOWrapper(io.BytesIO())),
            redirect_stderr(io.StringIO()) as said,
        ):
            try:
                app.main(["detect", str(data), "--json", "-c", str(config)])
            except SystemExit as end:
                if end.code or "rejected" in said.getvalue():
                    raise RuntimeError(said.getvalue()) from None

    return run


class Job(NamedTuple):
    """It takes `count` messages or points more than `start` does."""

    whole: Work
    start: Work
    count: int


def command(
    folder: Path, name: str, messages: Sequence[bytes], settings: str, times: int = 1
) -> Job:
    opening = messages[: 2**20 // len(messages[0])]
    whole = detect(folder, name, messages, settings)
    start = detect(folder, f"{name}-opening", opening, settings)
    return Job(
        repeated(whole, times), repeated(start, times), times * (len(messages) - len(opening))
    )


def decode(messages: Sequence[bytes], parse: Callable[[bytes], object], count: int) -> Job:
    work = repeated(lambda: deque(map(parse, messages), 0), _DECODES)
    return Job(work, lambda: None, _DECODES * count)


def repeated(work: Work, times: int) -> Work:
    return lambda: [work() for _ in range(times)]


def process(messages: Sequence[bytes], settings: InputSettings) -> None:
    """Binary messages make no file of lines, so they go straight to a partition's processor."""
    processor = Processor("binary", 0, settings, Config())
    size = min(_BATCH_BYTES // len(messages[0]), _BATCH_MESSAGES)
    for first in range(0, len(messages), size):
        values = list(messages[first : first + size])
        offsets, times = first + np.arange(len(values)), np.full(len(values), NO_TIME)
        processor.process(Messages("binary", 0, offsets, times, [None] * len(values), values))


def processing(messages: Sequence[bytes], settings: InputSettings, count: int) -> Job:
    """Less the first tenth, in which the models warm up."""
    whole, start = (
        partial(process, it, settings) for it in (messages, messages[: len(messages) // 10])
    )
    return Job(whole, start, count - count // 10)


def microseconds(*jobs: Job) -> list[float]:
    def once(work: Work) -> float:
        began = time.process_time()
        work()
        return time.process_time() - began

    tries = [[(once(job.whole), once(job.start)) for job in jobs] for _ in range(_TRIES)]
    whole, start = np.min(tries, axis=0).T
    return list(1e6 * (whole - start) / [job.count for job in jobs])


def costs(folder: Path) -> Iterator[list[object]]:
    metrics = list(streams.metrics(50, 12, 500))
    as_json, payments = list(map(msgspec.json.encode, metrics)), streams.payments(50, 600)
    as_lines, parse = list(map(streams.as_line, metrics)), msgspec.json.Decoder().decode
    samples = list(streams.as_samples(metrics[: 50 * 12 * 80]))
    events = list(map(streams.as_gnmic, metrics[: 50 * 12 * 100]))
    changes = list(map(streams.as_debezium, payments[:200_000]))
    acquired = streams.acquirers_payments(1, 60)
    del metrics
    for title, messages, same, settings in (
        ("Telegraf JSON", as_json, as_json, TELEGRAF),
        ("Line protocol", as_lines, as_json, TELEGRAF),
        ("Raw payments", payments, payments, PAYMENTS),
        ("Prometheus samples", samples, samples, 'bucket = "10s"'),
        ("Payments with rates and causes", acquired, acquired, RATES),
        ("gnmic events", events, events, TELEGRAF),
        ("Payments from Debezium", changes, changes, PAYMENTS),
    ):
        ours, bare = microseconds(
            command(folder, "all", messages, settings), decode(same, parse, len(same))
        )
        yield [title, ours, bare, ours / bare]


def binary_costs() -> Iterator[list[object]]:
    requests, points = streams.otlp(50, 12, 300), 50 * 12 * 300 * len(streams.COUNTERS)
    as_json = [streams.as_otlp_json(each) for each in requests[:1500]]
    payments = list(map(msgspec.json.decode, streams.payments(50, 300)))
    with registered.registry() as url:
        table = tomllib.loads(PAYMENTS) | {"entity": ["merchant"], "schema_registry": {"url": url}}
        plain, events = InputSettings(), msgspec.convert(table, InputSettings)
        for title, messages, parse, settings, count in (
            ("OTLP Protobuf, per data point", requests, MetricsData.FromString, plain, points),
            ("OTLP JSON, per data point", as_json, msgspec.json.decode, plain, points // 10),
            ("Payments in Avro", *registered.avro(payments), events, len(payments)),
            ("Payments in Protobuf", *registered.protobuf(payments), events, len(payments)),
        ):
            ours, bare = microseconds(
                processing(messages, settings, count), decode(messages, parse, count)
            )
            yield [title, ours, bare, ours / bare]


def growth(folder: Path) -> Iterator[list[object]]:
    def telegraf(write: Callable[[Any], bytes], **size: int) -> list[bytes]:
        return list(map(write, streams.metrics(**size)))

    routers = {"hosts": 50, "interfaces": 12, "polls": 100}
    for title, make, size, settings in (
        ("Telegraf JSON", partial(telegraf, msgspec.json.encode), routers, TELEGRAF),
        ("Line protocol", partial(telegraf, streams.as_line), routers, TELEGRAF),
        ("Raw payments", streams.payments, {"merchants": 50, "minutes": 100}, PAYMENTS),
    ):
        for what, count in size.items():
            less, more = microseconds(
                command(folder, "less", make(**size), settings, times=5),
                command(folder, "more", make(**size | {what: 10 * count}), settings),
            )
            yield [title, what, 10 * more / less]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print_table(
            "CPU per message",
            ["Input", "µs", "Decoding alone, µs", "Ratio"],
            chain(costs(folder), binary_costs()),
        )
        print_table(
            "Ten times as much", ["Input", "Ten times the", "Times the CPU"], growth(folder)
        )


if __name__ == "__main__":
    main()
