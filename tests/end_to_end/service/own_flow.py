"""A dataflow of one's own, which can crash: `own_flow.py BROKERS TOPIC NAME FOLDER WORKERS CRASH`.

CRASH is "step:N", at the Nth message, or "epoch:N", the Nth time that output is to be committed
at the end of an epoch. By then the models of that epoch may be on disk.
"""

import itertools
import json
import os
import sys
import time
from datetime import timedelta
from pathlib import Path

import bytewax.operators as op
from bytewax.dataflow import Dataflow
from bytewax.recovery import RecoveryConfig
from bytewax.run import cli_main

from bytewax_mousse import KafkaSource, detect, kafka_output
from bytewax_mousse.operators import kafka

brokers, topic, name, folder, workers, crash = sys.argv[1:]
place, _, count = crash.partition(":")
calls = itertools.count(1)


def maybe_crash(at):
    if at == place and next(calls) >= int(count):
        time.sleep(0.3)
        os._exit(9)


def decoded(message):
    maybe_crash("step")
    try:
        return message.replace(key=message.key.decode(), value=json.loads(message.value))
    except ValueError:
        return message


snapshot = kafka._WriteLogic.snapshot
kafka._WriteLogic.snapshot = lambda self: maybe_crash("epoch") or snapshot(self)

flow, source = Dataflow("own"), KafkaSource([brokers], [topic], name=name, tail=False)
messages = op.map("decode", op.input("in", flow, source), decoded)
kafka_output("out", detect("mousse", messages), source)
cli_main(
    flow,
    workers_per_process=int(workers),
    epoch_interval=timedelta(milliseconds=100),
    recovery_config=RecoveryConfig(Path(folder)),
)
