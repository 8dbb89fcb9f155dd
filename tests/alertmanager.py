"""A real Alertmanager on loopback, and a webhook that keeps what it is sent."""

import json
import shutil
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import urllib3

from tests.end_to_end.service.harness import wait_until
from tests.kafka_broker import free_addresses
from tests.requirements import require


class Inbox(ThreadingHTTPServer):
    """It first gives the statuses in `refusals`."""

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}/hook/s3cret"
        self.bodies, self.logins, self.refusals = [], [], []
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.refusals.pop(0) if self.server.refusals else 200
        if status == 200:
            self.server.bodies.append(body)
            self.server.logins.append(self.headers["Authorization"])
        self.send_response(status)
        self.end_headers()
        self.wfile.write(f"at {self.path}".encode())

    def log_message(self, *_):
        pass


class Alertmanager:
    """It sends each group's notices to `inbox`."""

    def __init__(self, folder, inbox):
        program = shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")
        require(program, "Alertmanager is not installed")
        (address,) = free_addresses(1)
        self.url, self.inbox = f"http://{address}", inbox
        route = {
            "receiver": "it",
            "group_by": ["group"],
            "group_wait": "3s",
            "group_interval": "1s",
        }
        receiver = {"name": "it", "webhook_configs": [{"url": inbox.url}]}
        (folder / "config.yaml").write_text(json.dumps({"route": route, "receivers": [receiver]}))
        self._command = [program, f"--config.file={folder}/config.yaml", f"--storage.path={folder}"]
        self._command += [f"--web.listen-address={address}", "--cluster.listen-address="]

    def start(self):
        self._process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        wait_until(lambda: self.firing() is not None, "Alertmanager is up")

    def stop(self):
        self._process.terminate()
        self._process.wait()

    def firing(self):
        """None if it does not answer."""
        try:
            alerts = f"{self.url}/api/v2/alerts"
            return urllib3.request("GET", alerts, retries=False, timeout=60).json()
        except urllib3.exceptions.HTTPError:
            return None


@pytest.fixture
def alertmanager(tmp_path_factory):
    with Inbox() as inbox:
        node = Alertmanager(tmp_path_factory.mktemp("alertmanager"), inbox)
        node.start()
        yield node
        node.stop()
