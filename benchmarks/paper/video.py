"""A simulated video of the paper's size: in memory, and through Apache Kafka as Arrow."""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benchmarks.paper.run import Run
from benchmarks.paper.solar import HEADER, METHODS, draw, verdict
from benchmarks.tables import print_table
from bytewax_mousse.demo.service import Service, running_service
from bytewax_mousse.display.read_back import decode
from mousse_connectors.kafka import CheckedProducer, Connection, TopicReader
from mousse_connectors.schemas import encode
from mousse_core import Detector
from mousse_core.evaluate.scoring import LabelledSpan
from mousse_core.simulate.video import SHAPE, solar_video
from tests.kafka_broker import Broker

FRAMES, FLARE_AT = 300, 227
SHOWN_FRAME = FLARE_AT + 2
BRIGHTEST = 100
PATIENCE = 240  # Seconds to wait for the service.


def in_memory(run: Run) -> None:
    video = solar_video(FRAMES, flare_at=FLARE_AT)
    results, rows = {}, []
    for name, settings in METHODS.items():
        began = time.process_time()
        result = Detector(residual_vector=True, **settings).update_many(video.values)
        rate = FRAMES / (time.process_time() - began)
        assert result.residual_vector is not None
        brightest = np.argsort(result.residual_vector[SHOWN_FRAME])[-BRIGHTEST:]
        located = np.isin(brightest, video.planted[0].features).mean()
        found = verdict(name, result, [LabelledSpan(FLARE_AT, FRAMES)])
        rows.append([*found, f"{located:.0%}", f"{rate:,.0f}"])
        results[name] = result
    print_table(
        f"A simulated video of {SHAPE[0]} by {SHAPE[1]} pixels, with a flare from frame {FLARE_AT}",
        [*HEADER, f"Top {BRIGHTEST} residuals in the flare", "Frames per CPU second"],
        rows,
    )
    draw(run, "video", video.values.reshape(-1, *SHAPE), results, FLARE_AT, SHOWN_FRAME)


def _message(frame: NDArray[np.float32]) -> bytes:
    return encode(pa.record_batch({"pixel": pa.FixedSizeListArray.from_arrays(frame, len(frame))}))


def _read(reader: TopicReader, service: Service, count: int) -> list[pa.RecordBatch]:
    batches: list[pa.RecordBatch] = []
    deadline = time.monotonic() + PATIENCE
    while sum(map(len, batches)) < count:
        service.check()
        if time.monotonic() > deadline:
            raise service.failure(f"gave no {count} residuals in {PATIENCE} s")
        batches += [decode(value).rows for polled in reader.poll() for value in polled.values]
    return batches


def through_kafka(run: Run) -> None:
    """One frame a message, into `mousse run` with default settings."""
    if not all(map(shutil.which, ("java", "keytool", "mvn"))):
        print("\nThe video through Kafka was left out: Apache Kafka needs Java 17 and Maven.")
        return
    frames = solar_video(FRAMES, flare_at=FLARE_AT).values.astype(np.float32)
    with tempfile.TemporaryDirectory() as folder, Broker(Path(folder)) as kafka:
        connection, topic = Connection(kafka.address), kafka.new_topic()
        producer, output = CheckedProducer(connection), kafka.new_topic(name="sun.residuals")
        with (
            running_service(kafka.address, {}, topic, "sun") as service,
            TopicReader(connection, [output]) as reader,
        ):
            batches = []
            for part in (frames[:1], frames[1:]):  # The first only waits for the service to start.
                began = time.monotonic()
                for frame in part:
                    producer.send(topic, b"sun", _message(frame))
                producer.flush()
                batches += _read(reader, service, len(part))
                rate = len(part) / (time.monotonic() - began)

    residuals, direct = pa.Table.from_batches(batches), Detector().update_many(frames)
    same = all(
        np.array_equal(residuals[name].to_numpy(), getattr(direct, name))
        for name in ("residual", "score")
    )
    alarms = [str(row["seq"]) for row in residuals.to_pylist() if row["status"] == "alarm"]
    print_table(
        "The same video through Kafka, with producer, broker and service on one machine",
        ["Frames", "Alarms at", "Same results as in memory", "Frames per second"],
        [[len(residuals), ", ".join(alarms) or "none", "yes" if same else "NO", f"{rate:,.0f}"]],
    )
