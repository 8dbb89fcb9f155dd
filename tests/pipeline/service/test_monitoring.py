import logging
import re
import time
import tomllib
from pathlib import Path

import pytest

from bytewax_mousse.monitoring import logs
from bytewax_mousse.monitoring.health import Health
from bytewax_mousse.monitoring.metrics import METRICS
from bytewax_mousse.settings import Settings, load_settings
from bytewax_mousse.settings.input import InputSettings
from tests.manual import snippets

MANUAL = (Path(__file__).parents[3] / "docs" / "operating.md").read_text(encoding="utf-8")


def test_the_manual_lists_every_metric():
    rows = re.findall(r"^\| `(mousse_\w+)` \| (\w+) \| (.*?) ?\| (.*) \|$", MANUAL, re.MULTILINE)
    assert rows == [
        (each.name, each.kind, ", ".join(each.labels), each.description) for each in METRICS
    ]


def test_the_manuals_settings_load(tmp_path):
    found = snippets("docs/operating.md", "toml")
    assert found
    for snippet in found:
        (tmp_path / "mousse.toml").write_text(snippet)
        settings = load_settings(tmp_path / "mousse.toml")
        assert settings.kafka.keys() == tomllib.loads(snippet).get("kafka", {}).keys()


def test_only_a_standstill_without_an_outage_costs_liveness(monkeypatch):
    now = [1.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    health = Health(snapshot_seconds=60)
    now[0] += 9999
    assert (health.why_not_live(), health.why_not_ready()) == (None, "starting")

    health.heartbeat()
    assert (health.why_not_live(), health.why_not_ready()) == (None, None)

    health.report("Kafka", "it is down")
    now[0] += 9999
    assert (health.why_not_live(), health.why_not_ready()) == (None, "it is down")

    health.report("Kafka", None)
    assert health.why_not_live() is None
    now[0] += 9999
    assert "stood still" in health.why_not_live()


@pytest.fixture
def restored_logging():
    handlers = logging.root.handlers[:]
    yield
    logging.root.handlers[:] = handlers


def test_the_log_hides_secrets_and_terminal_escapes(capsys, restored_logging):
    registry = {"url": "http://registry", "basic.auth.user.info": "me:sesame"}
    kafka = {"sasl.password": "hunter2"}
    logs.configure(Settings(kafka=kafka, input=InputSettings(schema_registry=registry)))
    log = logging.getLogger("bytewax_mousse.test")
    log.info("%s", "entity\x1b[2J\nFAKE hunter2")
    log.error("failed", exc_info=ValueError("me:sesame"))
    text = capsys.readouterr().err
    assert "entity\\x1b[2J\\nFAKE [hidden]" in text
    assert "ValueError: [hidden]" in text
