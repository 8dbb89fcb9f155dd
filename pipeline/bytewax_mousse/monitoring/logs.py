"""The service's log: plain lines on stderr that hold no secret and cannot drive a terminal."""

import logging
import time

from bytewax_mousse.settings import Settings
from mousse_connectors.kafka.connection import redact
from mousse_connectors.printable import safe


def configure(settings: Settings, process: int | None = None) -> None:
    """Send the log to stderr. `process` marks the lines of one process of a cluster."""
    properties = {**settings.kafka, **settings.input.schema_registry}

    class Formatter(logging.Formatter):
        def formatTime(self, record: logging.LogRecord, datefmt: str | None = None) -> str:
            return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))

        def formatMessage(self, record: logging.LogRecord) -> str:
            return safe(super().formatMessage(record))

        def format(self, record: logging.LogRecord) -> str:
            return redact(super().format(record), properties)

    who = "" if process is None else f"process {process}: "
    handler = logging.StreamHandler()
    handler.setFormatter(Formatter(f"%(asctime)s %(levelname)s {who}%(message)s"))
    logging.basicConfig(handlers=[handler], force=True)
    for package in ("bytewax_mousse", "mousse_connectors"):
        logging.getLogger(package).setLevel(logging.INFO)
