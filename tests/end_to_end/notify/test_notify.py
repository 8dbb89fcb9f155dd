"""`mousse notify` as a process, against a real Alertmanager."""

import os
import ssl
import subprocess
import sys
import uuid
from datetime import UTC, datetime

import pyarrow as pa
import pytest

from bytewax_mousse.errors import UsageError
from bytewax_mousse.notify.endpoint import DeliveryError, Endpoint
from bytewax_mousse.settings import load_settings
from bytewax_mousse.settings.notify import NotifySettings
from mousse_connectors.json_rows import json_rows
from mousse_connectors.kafka import CheckedProducer, Connection
from mousse_connectors.schemas import INCIDENTS, encode
from tests.alertmanager import Inbox
from tests.end_to_end.service.harness import Run, end_all, wait_until
from tests.pipeline.incidents.fleets import ARL, ONSET, outage, table
from tests.pipeline.pages.records import incident

pytestmark = pytest.mark.kafka


class Deployment:
    def __init__(self, kafka, folder):
        self.name, self.runs, self._folder = f"n-{uuid.uuid4().hex[:8]}", [], folder
        self._kafka, self._producer = kafka, CheckedProducer(Connection(kafka.address))
        kafka.new_topic(3, name=f"{self.name}.incidents")

    def start(self, *arguments):
        command = [sys.executable, "-m", "bytewax_mousse", *map(str, arguments)]
        variables = {"BROKERS": self._kafka.address, "NAME": self.name, "METRICS_PORT": "0"}
        variables["NOTIFY_RESEND_SECONDS"] = "2"
        environment = os.environ | {f"MOUSSE_{name}": text for name, text in variables.items()}
        self.runs.append(Run(command, environment, self._folder / f"{len(self.runs)}.log"))
        return self.runs[-1]

    def send(self, topic, pairs):
        for key, value in pairs:
            self._producer.send(topic, key.encode(), value)
        self._producer.flush()

    def publish(self, *records):
        rows = pa.RecordBatch.from_pylist(list(records), INCIDENTS)
        values = (encode(rows.slice(row, 1)) for row in range(len(rows)))
        self.send(f"{self.name}.incidents", zip(rows["entity"].to_pylist(), values, strict=True))


@pytest.fixture
def deployment(kafka, tmp_path):
    made = Deployment(kafka, tmp_path)
    yield made
    end_all(made.runs)


def firing(alertmanager, label="entity"):
    return sorted(alert["labels"][label] for alert in alertmanager.firing())


def test_exactly_the_broken_hosts_fire_through_kills_and_restarts(
    kafka, deployment, alertmanager, tmp_path
):
    fleet, _ = outage()
    topic, broken = kafka.new_topic(4), sorted(list(fleet)[1::2])

    def detect(rows):
        part = table(fleet)[rows.start * len(fleet) : rows.stop * len(fleet)]
        deployment.send(topic, zip(part["entity"].to_pylist(), json_rows(part), strict=True))
        flags = ["-t", topic, "--state-dir", tmp_path / "state", "--arl", ARL, "--until-end"]
        deployment.start("run", *flags).ends_with(0)

    def hosts():
        """An incident whose severity has risen has an alert for each band."""
        alerts = [each["labels"] for each in alertmanager.firing()]
        assert len({(each["entity"], each["severity"]) for each in alerts}) == len(alerts)
        return sorted({each["entity"] for each in alerts})

    notifier = deployment.start("notify", "--alertmanager", alertmanager.url)
    detect(range(ONSET + 50))
    wait_until(lambda: hosts() == sorted(fleet), "all fire")
    wait_until(lambda: alertmanager.inbox.bodies, "a page arrives")
    (group,) = set(firing(alertmanager, "group"))
    whole = {"40 entities: latency up since 2023-11-15 05:00:00 UTC"}
    wait_until(
        lambda: {each["annotations"]["group"] for each in alertmanager.firing()} == whole,
        "the first alerts are sent again, with the size of the whole group",
    )
    assert ": latency up to " in alertmanager.firing()[0]["annotations"]["summary"]

    notifier.process.kill()
    detect(range(ONSET + 50, ONSET + 160))
    deployment.start("notify", "--alertmanager", alertmanager.url)
    wait_until(lambda: hosts() == broken, "the recovered ones resolve")

    alertmanager.stop()
    alertmanager.start()
    wait_until(lambda: firing(alertmanager), "they are sent again")
    assert hosts() == broken
    assert set(firing(alertmanager, "group")) == {group}


def test_an_incident_gains_an_alert_as_it_worsens_and_has_none_when_muted(deployment, alertmanager):
    odd = 'é "x"\x1b[2J<b>'
    deployment.publish(incident(odd, 50), incident("b", 50), incident("c", 50, muted=True))
    deployment.send(f"{deployment.name}.incidents", [("a", b"not ours")])
    notifier = deployment.start("notify", "--alertmanager", alertmanager.url)
    wait_until(lambda: firing(alertmanager) == ["b", 'é "x"\\x1b[2J<b>'], "two fire")
    deployment.publish(
        incident(odd, 50, revision=2, muted=True), incident("b", 50, revision=2, band="critical")
    )
    wait_until(lambda: firing(alertmanager) == ["b", "b"], "one incident fires")
    assert firing(alertmanager, "severity") == ["critical", "major"]
    assert "skipped" in notifier.log


def test_ten_thousand_incidents_are_all_delivered(deployment, alertmanager):
    deployment.publish(*(incident(f"host-{number}", 50) for number in range(10_000)))
    with Inbox() as inbox:
        flags = ["--alertmanager", alertmanager.url, "--webhook", inbox.url, "--until-end"]
        deployment.start("notify", *flags).ends_with(0)
    assert len(set(firing(alertmanager))) == 10_000
    assert len({each["id"] for body in inbox.bodies for each in body["incidents"]}) == 10_000
    assert max(len(body["text"]) for body in inbox.bodies) < 4000


def test_the_webhook_is_told_each_step_once_across_refusals_and_restarts(deployment):
    over = {"revision": 2, "state": "recovered", "end_seq": 60, "end_time": datetime.now(UTC)}
    deployment.publish(incident("old", 5), incident("old", 5, **over))
    deployment.publish(incident("<!channel> & co", 50), incident("b", 50))
    with Inbox() as inbox:
        inbox.refusals = [503]
        log = deployment.start("notify", "--webhook", inbox.url, "--until-end").ends_with(0)
        deployment.publish(incident("b", 50, **over))
        for _ in range(2):
            deployment.start("notify", "--webhook", inbox.url, "--until-end").ends_with(0)
    assert "answered 503" in log
    assert "s3cret" not in log
    opened, ended = (body["text"] for body in inbox.bodies)
    assert opened.startswith("[MAJOR] 2 entities: cpu up since 2026-01-01 00:48:00 UTC\n")
    assert "&lt;!channel&gt; &amp; co: cpu up to 60 (expected 20)" in opened
    assert ended.startswith("[RECOVERED] b recovered after ")


def test_a_refused_notice_is_reported_and_is_still_owed_after_a_restart(deployment):
    def told():
        return [each["entity"] for body in inbox.bodies for each in body["incidents"]]

    # Its id names the group, so it must not hold the word that is refused.
    deployment.publish(incident("banned", 50, id="c50-b"), incident("first", 50))
    with Inbox(judge=lambda body: 403 if b"banned" in body else 200) as inbox:
        notifier = deployment.start("notify", "--webhook", inbox.url)
        notifier.wait_for_log("refused 'banned: cpu up to 60")
        deployment.publish(incident("later", 500))
        wait_until(lambda: told() == ["first", "later"], "the others are told of")
        deployment.publish(incident("last", 900))  # Once it is told of, `later` has been saved.
        wait_until(lambda: "last" in told(), "the last is told of")
        end_all([notifier])
        log = deployment.start("notify", "--webhook", inbox.url, "--until-end").ends_with(1)
        assert "(1 refused)" in log
        inbox.judge = lambda body: 200
        for _ in range(2):
            deployment.start("notify", "--webhook", inbox.url, "--until-end").ends_with(0)
    assert [name for name in told() if name != "last"] == ["first", "later", "banned"]


def test_tls_and_credentials(tmp_path):
    pem = str(tmp_path / "both.pem")
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test"]
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", pem, "-out", f"{pem}.crt"]
    subprocess.run([*request, *files], check=True, capture_output=True)
    server = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=f"{pem}.crt")
    server.load_cert_chain(f"{pem}.crt", pem)
    server.verify_mode = ssl.CERT_REQUIRED
    trusting = NotifySettings(ca_file=f"{pem}.crt", cert_file=f"{pem}.crt", key_file=pem)
    with Inbox(server) as inbox:
        with pytest.raises(DeliveryError, match="not trusted"):
            Endpoint(inbox.url, "", NotifySettings()).call("POST", body={})
        Endpoint(inbox.url, "token\n", trusting).call("POST", body={})
        Endpoint(inbox.url.replace("//", "//me:p%40ss@"), "", trusting).call("POST", body={})
    assert inbox.logins == ["Bearer token", "Basic bWU6cEBzcw=="]
    with pytest.raises(UsageError, match=r"notify\.ca_file"):
        Endpoint(inbox.url, "", NotifySettings(ca_file=str(tmp_path / "absent")))


def test_a_bad_url_is_explained_and_no_url_is_shown():
    with pytest.raises(UsageError, match="webhook must be a URL") as refusal:
        load_settings(None, {"notify.webhook": "hooks.example/s3cret"})
    settings = load_settings(None, {"notify.webhook": "https://hooks.example/s3cret"})
    assert "s3cret" not in f"{refusal.value} {settings}"
