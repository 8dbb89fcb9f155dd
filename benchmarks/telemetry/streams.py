"""Seeded messages, as Telegraf, a payment service and the OpenTelemetry collector write them."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import msgspec
import numpy as np
from google.protobuf.json_format import MessageToDict
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from mousse_core.simulate.payments import acquirer

START = 1_735_689_600
COUNTERS = [
    f"{what}_{way}" for what in ("bytes", "drop", "err", "packets") for way in ("recv", "sent")
]
_RISES = (3e7, 2e7, 1, 1, 0.5, 0.5, 3e4, 2e4)
_RESULTS = ("approved", "declined", "insufficient_funds", "wrong_cvv")


def metrics(hosts: int, interfaces: int, polls: int) -> Iterator[dict[str, Any]]:
    rng = np.random.default_rng(0)
    totals = (rng.uniform(1e3, 1e5, (hosts, interfaces, 1)) * _RISES).astype(np.int64)
    for poll in range(polls):
        totals += rng.poisson(_RISES, totals.shape)
        for host, ports in enumerate(totals.tolist()):
            for port, values in enumerate(ports):
                yield {
                    "fields": dict(zip(COUNTERS, values, strict=True)),
                    "name": "net",
                    "tags": {"host": f"router-{host}", "interface": f"eth{port}"},
                    "timestamp": START + 10 * poll,
                }


def as_line(metric: dict[str, Any]) -> bytes:
    tags = ",".join(f"{name}={value}" for name, value in metric["tags"].items())
    fields = ",".join(f"{name}={value}i" for name, value in metric["fields"].items())
    return f"{metric['name']},{tags} {fields} {metric['timestamp'] * 10**9}".encode()


def as_samples(metrics: list[dict[str, Any]]) -> Iterator[bytes]:
    """As prometheus-kafka-adapter writes them: a message for each counter."""
    for metric in metrics:
        tags = {"instance": metric["tags"]["host"], "device": metric["tags"]["interface"]}
        stamp = datetime.fromtimestamp(metric["timestamp"], UTC)
        for field, value in metric["fields"].items():
            name = f"net_{field}_total"
            sample = {"labels": {"__name__": name, **tags}, "name": name, "timestamp": stamp}
            yield msgspec.json.encode(sample | {"value": str(value)})


def as_gnmic(metric: dict[str, Any]) -> bytes:
    """An interface's counters as gnmic writes them: an array with an event for each."""
    tags = {"interface_name": metric["tags"]["interface"], "source": metric["tags"]["host"]}
    event = {"name": "sub1", "timestamp": metric["timestamp"] * 10**9}
    event["tags"] = tags | {"subscription-name": "sub1"}
    values = ({f"/interface/statistics/{name}": value} for name, value in metric["fields"].items())
    return msgspec.json.encode([event | {"values": each} for each in values])


def as_debezium(payment: bytes) -> bytes:
    row = msgspec.json.decode(payment)
    stamp = round(1000 * row.pop("time"))
    source = {"version": "3.0.1.Final", "connector": "postgresql", "name": "shop", "ts_ms": stamp}
    source |= {"snapshot": "false", "db": "shop", "schema": "public", "table": "payments"}
    source |= {"txId": stamp % 10**6, "lsn": stamp % 10**8, "xmin": None}
    event = {"before": None, "after": row, "source": source, "transaction": None, "op": "c"}
    return msgspec.json.encode(event | {"ts_ms": stamp + 5})


def payments(merchants: int, minutes: int) -> list[bytes]:
    """Twenty to a merchant and minute."""
    rng, count = np.random.default_rng(0), 20 * merchants * minutes
    columns = {
        "merchant": [f"shop-{each}" for each in rng.integers(merchants, size=count)],
        "time": np.sort(START + rng.uniform(0, 60 * minutes, count)).round(3).tolist(),
        "amount": rng.lognormal(3, 0.5, count).round(2).tolist(),
        "result": rng.choice(_RESULTS, count, p=(0.9, 0.06, 0.03, 0.01)).tolist(),
    }
    return _as_json(columns)


def acquirers_payments(days: int, per_minute: float) -> list[bytes]:
    """Those of 60 merchants of all sizes, of which the largest has so many."""
    columns = acquirer(days, 60, per_minute=per_minute)
    columns["time"] = np.datetime_as_string(columns["time"], timezone="UTC")
    return _as_json({name: column.tolist() for name, column in columns.items()})


def _as_json(columns: dict[str, Any]) -> list[bytes]:
    rows = zip(*columns.values(), strict=True)
    return [msgspec.json.encode(dict(zip(columns, row, strict=True))) for row in rows]


def otlp(hosts: int, interfaces: int, polls: int) -> list[bytes]:
    """A message for each host and poll, with the same counters as cumulative sums."""
    messages, source = [], metrics(hosts, interfaces, polls)
    for _ in range(hosts * polls):
        own, request = [next(source) for _ in range(interfaces)], MetricsData()
        resource = request.resource_metrics.add()
        resource.resource.attributes.add(key="host.name").value.string_value = own[0]["tags"][
            "host"
        ]
        scope = resource.scope_metrics.add()
        for name in COUNTERS:
            data = scope.metrics.add(name=f"net.{name}").sum
            data.aggregation_temporality, data.is_monotonic = 2, True
            for each in own:
                point = data.data_points.add(
                    as_int=each["fields"][name],
                    start_time_unix_nano=(START - 3600) * 10**9,
                    time_unix_nano=each["timestamp"] * 10**9,
                )
                point.attributes.add(key="device").value.string_value = each["tags"]["interface"]
        messages.append(request.SerializeToString())
    return messages


def as_otlp_json(request: bytes) -> bytes:
    document = MessageToDict(MetricsData.FromString(request), use_integers_for_enums=True)
    return msgspec.json.encode(document)
