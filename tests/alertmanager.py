"""A real Alertmanager on loopback, a proxy for it, and a webhook that keeps what it is sent."""

import json
import shutil
import subprocess
import threading
import time
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import urllib3

from tests.end_to_end.service.harness import wait_until
from tests.kafka_broker import free_addresses
from tests.requirements import require


class _Server(ThreadingHTTPServer):
    """Its `Date` is `clock_ahead` seconds ahead of our clock."""

    clock_ahead = 0

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class Inbox(_Server):
    """It first gives the statuses in `refusals`, and then the one that `judge` gives for a body."""

    def __init__(self, tls=None, judge=lambda body: 200):
        super().__init__(tls)
        self.url += "/hook/s3cret"
        self.bodies, self.logins, self.refusals, self.judge = [], [], [], judge

    def answer(self, request, body):
        status = self.refusals.pop(0) if self.refusals else self.judge(body)
        if status == 200:
            self.bodies.append(json.loads(body))
            self.logins.append(request.headers["Authorization"])
        return status, f"at {request.path}".encode()


class Proxy(_Server):
    """Stands before an Alertmanager, and passes on the requests for which `judge` gives 200.

    The node shares our clock. To make it seem `node_ahead` seconds ahead, the times that it is
    sent are moved back by as much.
    """

    def __init__(self, node, judge=lambda body: 200, list_status=200, node_ahead=0):
        super().__init__()
        self.judge, self.list_status = judge, list_status
        self._node, self._shift = node, timedelta(seconds=node_ahead)
        self.clock_ahead = node_ahead

    def answer(self, request, body):
        if (status := self.judge(body) if body else self.list_status) != 200:
            return status, b"no"
        alerts = json.loads(body) if body else None
        for alert in alerts or ():
            for name in ("startsAt", "endsAt"):
                alert[name] = (datetime.fromisoformat(alert[name]) - self._shift).isoformat()
        url = self._node.url + request.path
        answer = urllib3.request(request.command, url, json=alerts, retries=False, timeout=60)
        return answer.status, answer.data


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        status, answer = self.server.answer(self, body)
        if status:  # Else it hangs up.
            self.send_response(status)
            self.end_headers()
            self.wfile.write(answer)

    def do_GET(self):
        self.do_POST()

    def date_time_string(self, _=None):
        return super().date_time_string(time.time() + self.server.clock_ahead)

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
