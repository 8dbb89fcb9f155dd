"""Output records made to order, so that the pages are tested apart from the detector."""

import json
import re

import numpy as np
import pyarrow as pa

from bytewax_mousse.partition.events import Observations
from mousse_connectors.schemas import CHANGES, INCIDENTS, REJECTS, RESIDUALS, Outputs

START_MS = 1_767_225_600_000  # 2026-01-01 00:00 UTC
THRESHOLD = 4.0
WARM_UP = 20
HOSTILE = '<script>window.pwned=1</script><img src=x onerror="window.pwned=1">'
HOSTILE_FEATURE = '<a href="#x">$title</a>&amp;</script><!--'


def time_of(seq):
    """One row a minute, in nanoseconds."""
    return (START_MS + 60_000 * np.asarray(seq, np.int64)) * 1_000_000


def residuals(entity, seq, score=1.0, *, offset=None, time=None, topic="metrics"):
    seq = np.asarray(seq, np.int64)
    warm = seq >= WARM_UP
    columns = {
        "topic": topic,
        "partition": 0,
        "offset": seq if offset is None else offset,
        "entity": entity,
        "seq": seq,
        "time": time_of(seq) if time is None else time,
        "status": np.where(warm, "ok", "warming"),
        "residual": 1.0,
        "score": score * warm,
        "threshold": THRESHOLD * warm,
        "leaves": 1,
        "observed": 3,
    }
    arrays = [
        pa.array(np.broadcast_to(columns[field.name], seq.shape)).cast(field.type, safe=False)
        for field in RESIDUALS
    ]
    return pa.record_batch(arrays, schema=RESIDUALS)


def change(entity, seq, feature="cpu", **fields):
    return {
        "id": f"c{seq}-{entity}",
        "topic": "metrics",
        "partition": 0,
        "offset": seq,
        "entity": entity,
        "seq": seq,
        "time": int(time_of(seq)),
        "onset_seq": seq - 2,
        "onset_time": int(time_of(seq - 2)),
        "kind": "level",
        "score": 9.0,
        "threshold": THRESHOLD,
        "features": [{"name": feature, "share": 0.9, "observed": 60.0, "expected": 20.0}],
    } | fields


def changes(*records):
    return pa.RecordBatch.from_pylist(list(records), schema=CHANGES)


def incident(entity, seq, feature="cpu", **fields):
    """The opening record of the incident that `change` would open."""
    rows = list(range(seq - 9, seq + 1))
    moved = {"spread": 1.0, "latest": 60.0, "fault": "up", "plot": [20.0] * 7 + [60.0] * 3}
    moved |= {"plot_low": [], "plot_high": []}
    opening = change(entity, seq, feature)
    opening["features"][0] |= moved
    steps = {"revision": 1, "state": "open", "severity": 40.0, "band": "major", "muted": False}
    plot = {"plot_seq": rows, "plot_seconds": (time_of(rows) / 1e9).tolist()}
    return opening | steps | plot | {"changes": 1} | fields


def incidents(*records):
    return pa.RecordBatch.from_pylist(list(records), schema=INCIDENTS)


def rejects(*reasons):
    place = {"topic": "metrics", "partition": 0, "key": b"k", "value": b"\xff\x1b[2J"}
    records = [place | {"offset": n, "reason": reason} for n, reason in enumerate(reasons)]
    return pa.RecordBatch.from_pylist(records, schema=REJECTS)


def outputs(residual_batch, *change_records, reasons=()):
    return Outputs("metrics", 0, 0, residual_batch, changes(*change_records), rejects(*reasons))


def observations(values, names):
    rows, width = values.shape
    return Observations(
        values=values.ravel(), starts=width * np.arange(rows + 1), names=[names] * rows
    )


def report_data(path):
    """What a written report holds for its script."""
    text = path.read_text(encoding="utf-8")
    return json.loads(re.search(r'type="application/json">(.*?)</script>', text)[1])
