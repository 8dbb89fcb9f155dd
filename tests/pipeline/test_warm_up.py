"""After the Dockerfile's warm-up, nothing that the pipeline does has to be compiled."""

import json
import pkgutil
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pyarrow as pa
from bytewax import operators as op
from bytewax.dataflow import Dataflow
from bytewax.testing import TestingSink as ListSink
from bytewax.testing import TestingSource as ListSource
from bytewax.testing import run_main
from numba.extending import is_jitted

import bytewax_mousse
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.input import InputSettings
from mousse_core import Config
from tests.pipeline.records.logs import START, messages, rows

ROOT = Path(__file__).parents[2]
SETTINGS = [
    {},
    {"zone_field": "zone", "silence": "1m", "max_entities": 2},
    {"tags": ("port",), "counters": ("total",)},
    {"bucket": "10s", "zone_field": "zone", "expire_after": "1m"},
    {"bucket": "10s", "events": True, "categories": ("port",)},
    {"counters": ("total",), "rates": {"rate": "x / total"}, "explain_by": ("port",)},
]


def test_the_warm_up_leaves_no_function_and_no_signature_to_compile():
    """In a process of its own, where no other test has compiled anything."""
    (warm_up,) = re.findall(r'RUN python -c "(.+)"', (ROOT / "deploy/Dockerfile").read_text())
    program = f"{warm_up}; from tests.pipeline.test_warm_up import report; report()"
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT)
    warmed, used = json.loads(printed)
    assert "bytewax_mousse.partition.incidents.blocks._move" in warmed
    assert [name for name, signatures in warmed.items() if not signatures] == []
    assert used == warmed


def report():
    """Print the signatures as they are now, and as they are after all kinds of work."""
    warmed = signatures()
    for settings in SETTINGS:
        for as_table in (False, True):
            live_through_a_restart(InputSettings(**settings), as_table)
    flow = Dataflow("own")
    items = op.input("in", flow, ListSource([(each["entity"], each) for each in records()]))
    op.output("out", bytewax_mousse.detect("mousse", items).incidents, ListSink([]))
    run_main(flow)
    print(json.dumps([warmed, signatures()]))


def signatures():
    """Those of every Numba function that Python can call, in any module of the pipeline."""
    modules = pkgutil.walk_packages(bytewax_mousse.__path__, "bytewax_mousse.")
    return {
        f"{module.name}.{name}": list(map(str, value.signatures))
        for module in modules
        for name, value in vars(import_module(module.name)).items()
        if is_jitted(value) and value.__module__ == module.name
    }


def records():
    """Three entities, whose `x` jumps after the detector's own warm-up."""
    noise = np.random.default_rng(0).normal(size=900).tolist()
    return [
        {"entity": "abc"[at % 3], "time": START + 3 * at, "zone": "Asia/Tokyo"}
        | {"port": f"p{at % 2}", "total": at**2, "x": x + 50 * (at > 700)}
        for at, x in enumerate(noise)
    ]


def live_through_a_restart(settings, as_table):
    log = records()
    whole = (
        rows(pa.RecordBatch.from_pylist(log)) if as_table else messages([(None, x) for x in log])
    )
    processor = Processor("in", 0, settings, Config())
    stored = {name: {} for name in processor.spillable_parts()}
    for part in (slice(1), slice(1, 400), slice(400, 401), slice(401, None)):
        for name, spillable in processor.spillable_parts().items():
            spillable.use_spill_reader(lambda slots, own=stored[name]: map(own.get, slots))
        processor.process(whole.cut(part))
        if part.stop is None:
            processor.finish()
        for name, spillable in processor.spillable_parts().items():
            spill = spillable.spill()
            stored[name] |= {slot: spill.record(slot) for slot in spill.slots}
        processor = Processor.from_bytes(processor.to_bytes())
