"""Liveness and readiness, and the HTTP server that shows them beside the metrics."""

import logging
import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socket import AF_INET, AF_INET6
from typing import TypeVar

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from bytewax_mousse.errors import UsageError
from bytewax_mousse.settings.service import MetricsSettings
from mousse_connectors.errors import TransportError

log = logging.getLogger(__name__)

T = TypeVar("T")

_DEFAULT_PORT = 9464
_STUCK_SECONDS = 600.0  # Far longer than any snapshot or batch takes.
_LONGEST_RETRY_SECONDS = 5.0


class Health:
    """The answers to the liveness and readiness probes.

    The service is ready when it is reading and waits for nothing. It is live unless it is stuck for
    a reason of its own. A restart cannot fix a broker or a registry, so waiting for one never fails
    the liveness probe.
    """

    def __init__(self, snapshot_seconds: float) -> None:
        self._stuck_seconds = _STUCK_SECONDS + 2 * snapshot_seconds
        self._last_heartbeat: float | None = None
        self._opening = False
        self._outages: dict[object, str] = {}

    def heartbeat(self) -> None:
        self._last_heartbeat = time.monotonic()

    def starting(self) -> None:
        self._last_heartbeat, self._opening = None, True

    def opened(self) -> None:
        self._opening = False

    @property
    def reading(self) -> bool:
        return self._last_heartbeat is not None

    @property
    def outage(self) -> str | None:
        return next(iter(list(self._outages.values())), None)

    def report(self, waiter: object, outage: str | None) -> None:
        """Note what `waiter` is waiting for, or with None that the wait is over."""
        if outage is None:
            if self._outages.pop(waiter, None):
                self._last_heartbeat = self._last_heartbeat and time.monotonic()
                log.info("%s: the wait is over", waiter)
        else:
            if waiter not in self._outages:
                log.warning("%s: %s; waiting for it", waiter, outage)
            self._outages[waiter] = outage

    def retry_through_outage(self, waiter: object, attempt: Callable[[], T]) -> T:
        """Repeat `attempt` for as long as it raises `TransportError`."""
        pause = 0.2
        while True:
            try:
                result = attempt()
            except TransportError as error:
                self.report(waiter, str(error))
                time.sleep(pause)
                pause = min(2 * pause, _LONGEST_RETRY_SECONDS)
            else:
                self.report(waiter, None)
                return result

    def why_not_ready(self) -> str | None:
        if self._opening or not self.reading:
            return "starting"
        return self.outage or self.why_not_live()

    def why_not_live(self) -> str | None:
        still = 0.0 if self._last_heartbeat is None else time.monotonic() - self._last_heartbeat
        if still > self._stuck_seconds and not self.outage:
            return f"the dataflow has stood still for {still:.0f} s"
        return None


def serve_http(settings: MetricsSettings, port_offset: int, health: Health) -> None:
    """Serve /metrics, /live and /ready until the process ends."""
    probes = {"/live": health.why_not_live, "/ready": health.why_not_ready}

    class Handler(BaseHTTPRequestHandler):
        timeout = 30

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                self._answer(HTTPStatus.OK, generate_latest(), CONTENT_TYPE_LATEST)
            elif path not in probes:
                self._answer(HTTPStatus.NOT_FOUND, b"try /metrics, /live or /ready\n")
            elif problem := probes[path]():
                self._answer(HTTPStatus.SERVICE_UNAVAILABLE, f"{problem}\n".encode())
            else:
                self._answer(HTTPStatus.OK, b"ok\n")

        def _answer(self, status: HTTPStatus, body: bytes, kind: str = "text/plain") -> None:
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            """Probes come every few seconds, and would drown the log."""

    class Server(ThreadingHTTPServer):
        address_family = AF_INET6 if ":" in settings.host else AF_INET

    port = _DEFAULT_PORT if settings.port is None else settings.port
    port += port_offset if port else 0
    try:
        server = Server((settings.host, port), Handler)
    except OSError as error:
        problem = f"cannot serve metrics on {settings.host}:{port}: {error.strerror}"
        if settings.port is not None:
            raise UsageError(f"{problem}; choose another --metrics-port") from None
        log.warning("%s; going on without them. Set --metrics-port to have them", problem)
        return
    threading.Thread(target=server.serve_forever, args=(60,), name="http", daemon=True).start()
    log.info("metrics at http://%s:%d/metrics, with /live and /ready", *server.server_address[:2])
