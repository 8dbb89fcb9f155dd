"""Serves the dashboard's page, and the JSON views that the page asks for."""

import ipaddress
import socket
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import msgspec

from bytewax_mousse.display.read_back import Json
from bytewax_mousse.errors import UsageError
from bytewax_mousse.pages.dashboard.fleet import Fleet
from bytewax_mousse.pages.document import render
from bytewax_mousse.pages.states import STATES

LOOPBACK = "127.0.0.1"
_MOST_MEMBERS = 1_000


@contextmanager
def serve(
    fleet: Fleet,
    connection: Callable[[], Json],
    title: str,
    host: str = LOOPBACK,
    port: int = 0,
    allowed_hosts: Collection[str] = (),
    zone: str | None = None,
) -> Iterator[str]:
    """Serve from background threads, and yield the address. Port 0 takes a free one."""
    page = render("dashboard", title, {"states": STATES, "zone": zone})
    names = {"localhost", *(name.lower() for name in (host, *allowed_hosts))}
    try:
        server = _Server((host, port), page, fleet, connection, names)
    except OSError as error:
        raise UsageError(
            f"cannot listen on {host} port {port}: {error.strerror}. Try another --port or --host."
        ) from error
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_address[1]}/"
        finally:
            server.shutdown()


class _Server(ThreadingHTTPServer):
    def __init__(
        self,
        address: tuple[str, int],
        page: bytes,
        fleet: Fleet,
        connection: Callable[[], Json],
        names: Collection[str],
    ) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self.page, self.fleet, self.connection, self._names = page, fleet, connection, names
        super().__init__(address, _Handler)

    def answers_to(self, host_header: str) -> bool:
        """Whether to serve a request with this Host header, as a guard against DNS rebinding.

        An unknown name may be another site's, pointed here to read the fleet through a browser. A
        bare address cannot be pointed elsewhere, so any is safe.
        """
        try:
            name = urlsplit(f"//{host_header}").hostname or ""
            return name in self._names or ipaddress.ip_address(name) is not None
        except ValueError:
            return False


def _more(asked: dict[str, str]) -> dict[str, int]:
    """How many members to list of some groups, which a request gives as `more.ID=N`."""
    return {
        key.removeprefix("more."): min(int(value[:9]), _MOST_MEMBERS)
        for key, value in asked.items()
        if key.startswith("more.") and value.isdecimal()
    }


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        asked = dict(parse_qsl(query))
        fleet, connection = self.server.fleet, self.server.connection()
        problem = connection.get("problem")
        if not self.server.answers_to(self.headers.get("Host", "")):
            advice = b"Unknown host name. Start the dashboard with --allow-host NAME to use it.\n"
            self._send(advice, "text/plain", HTTPStatus.FORBIDDEN)
        elif path == "/":
            self._send(self.server.page, "text/html")
        elif path == "/api/fleet":
            filters = asked.get("search", ""), asked.get("state", ""), _more(asked)
            self._send(msgspec.json.encode(fleet.overview(*filters, problem) | connection))
        elif path == "/api/entity":
            entity = fleet.entity(asked.get("topic", ""), asked.get("entity", ""), problem)
            self._send(msgspec.json.encode(entity))
        elif path == "/api/incident":
            self._send(msgspec.json.encode(fleet.incident(asked.get("id", ""))))
        else:
            self._send(b"There is no such page.\n", "text/plain", HTTPStatus.NOT_FOUND)

    def _send(
        self, body: bytes, media_type: str = "application/json", status: int = HTTPStatus.OK
    ) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{media_type}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)

    def handle(self) -> None:
        with suppress(ConnectionError):  # The browser went away.
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        """A line for every poll would bury the terminal."""
