"""Which incidents page, and what becomes of the others."""

import json

import numpy as np
import pytest
from prometheus_client import CollectorRegistry, generate_latest

from bytewax_mousse.backtest.page_count import PageCount
from bytewax_mousse.notify import digest, outbox
from bytewax_mousse.notify.alertmanager import Alertmanager
from bytewax_mousse.notify.metrics import GAUGES, IncidentMetrics
from bytewax_mousse.notify.webhook import Webhook
from bytewax_mousse.settings import Settings
from bytewax_mousse.settings.notify import NotifySettings
from mousse_connectors.schemas import Outputs
from tests.alertmanager import Inbox
from tests.command import mousse
from tests.end_to_end.notify.test_destinations import OVER, client, firing, told, webhook
from tests.end_to_end.notify.topics import SavedOffsets, Topic
from tests.end_to_end.service.harness import wait_until
from tests.manual import ROOT
from tests.pipeline.pages.records import changes, incident, incidents, rejects, residuals, time_of

DAY = 1440  # Rows.


def statuses(page_set):
    return {page.incident["entity"]: page.status for page in page_set.pages.values()}


def brief(name, seq, severity, rows=5):
    """An incident of a metric of its own, and its end."""
    band = "minor" if severity < 10 else "major" if severity < 100 else "critical"
    opening = incident(name, seq, name, severity=severity, band=band)
    return [opening, opening | OVER | {"time": int(time_of(seq + rows))}]


def weeks(per_day, days=28):
    random = np.random.default_rng(3)
    times = np.sort(random.integers(10, days * DAY, per_day * days)).tolist()
    severities = np.minimum(random.lognormal(2, 1.5, len(times)), 1000).tolist()
    pairs = enumerate(zip(times, severities, strict=True))
    return [record for n, pair in pairs for record in brief(f"h{n}", *pair)]


def count(records, days, **settings):
    pages = PageCount(Settings(notify=NotifySettings(**settings)))
    rows = residuals("h", [0, days * DAY])
    pages.add(Outputs("metrics", 0, 0, rows, changes(), rejects(), incidents(*records)))
    return pages


@pytest.mark.parametrize("asked", [0.5, 2, 10])
def test_the_fleet_sends_about_the_pages_asked_for_and_they_are_the_worst(asked):
    records = weeks(per_day=40)
    pages = count(records, 28, pages_per_day=asked)
    assert 0.7 * asked < pages.per_day() < 1.3 * asked
    worst = sorted(records[::2], key=lambda each: -each["severity"])[: int(28 * asked / 3)]
    assert np.mean([each["id"] in pages._chooser.chosen for each in worst]) >= 0.9
    assert count(records, 28).per_day() > 39


def test_incidents_of_one_severity_do_not_all_pass_the_bar():
    records = [each for n in range(400) for each in brief(f"h{n}", 10 + 20 * n, 50.0)]
    assert count(records, 6, pages_per_day=2).per_day() <= 2.5


def test_the_worst_of_the_week_pages_though_the_days_pages_are_spent():
    rising = [each for n in range(30) for each in brief(f"h{n}", 10 + 20 * n, 11.0 + n % 7)]
    pages = Topic(*rising, incident("worst", 700, severity=90.0), pages_per_day=2).page_set()
    assert statuses(pages)["worst"] == "paged"


def test_a_restart_makes_the_same_choices():
    records = sorted(weeks(per_day=20, days=5), key=lambda each: each["time"])
    live = Topic(pages_per_day=3)
    for record in records:
        live.publish(record)
    chosen = [
        {name for name, page in topic.page_set().pages.items() if page.is_chosen}
        for topic in (live, Topic(*records, pages_per_day=3))
    ]
    assert set() < chosen[0] == chosen[1]


def test_an_incident_pages_once_it_has_lasted_or_is_urgent():
    topic = Topic(wait="10m", urgent_severity=500)
    topic.publish(*brief("brief", 50, 40.0), incident("urgent", 50, "disk", severity=600.0))
    topic.publish(incident("young", 50, "a"), seconds_ago=7 * 60)  # Its onset was 2 rows before.
    page_set = topic.publish(incident("old", 50, "b"), seconds_ago=9 * 60)
    assert not page_set.pages["c50-brief"].is_chosen
    found = statuses(page_set)
    assert [found[name] for name in ("urgent", "young", "old")] == ["paged", "waiting", "paged"]


def test_a_storm_of_unrelated_incidents_is_one_message(alertmanager):
    storm = [incident(f"host-{n:02}", 50, f"metric-{n}") for n in range(80)]
    page_set = Topic(*storm, incident("later", 500)).page_set()
    assert len({page.group for page in page_set.pages.values()}) == 81
    client(alertmanager).deliver(page_set)
    wait_until(lambda: len(alertmanager.inbox.bodies) >= 2, "both are sent")
    assert sorted(len(body["alerts"]) for body in alertmanager.inbox.bodies) == [1, 80]
    assert count(storm, 1).per_day() == 1


def test_a_storm_that_trickles_in_is_one_message_to_a_webhook(monkeypatch):
    now = [1000.0]
    monkeypatch.setattr("bytewax_mousse.notify.webhook.time.monotonic", lambda: now[0])
    with Inbox() as inbox:
        hook, topic = webhook(inbox, gathers=True), Topic()
        for n in range(80):
            now[0] += 0.2
            hook.deliver(topic.publish(incident(f"host-{n:02}", 50, f"metric-{n}")))
        now[0] += 6
        hook.deliver(topic.page_set())
    assert (len(inbox.bodies), len(told(inbox))) == (1, 80)
    assert "And 70 more." in inbox.bodies[0]["text"]


def test_what_is_held_back_is_in_one_digest_also_across_a_restart(alertmanager, monkeypatch):
    saved = {}
    monkeypatch.setattr(
        digest, "DeliveredOffsets", lambda *key: saved.setdefault(key, SavedOffsets())
    )
    topic = Topic(*brief("a", 50, 40.0), *brief("b", 500, 4.0), wait="10m")
    page_set = topic.publish(*brief("lasting", 900, 40.0, rows=60))
    with Inbox() as inbox:
        to = NotifySettings(webhook=inbox.url, alertmanager=(alertmanager.url,), wait="10m")
        for _ in range(2):
            for each in digest.digests(Settings(notify=to), None, at_once=True):
                each.deliver(page_set)
    (body,) = inbox.bodies
    assert body["text"].startswith("[DIGEST] 2 incidents did not page (1 major, 1 minor).")
    assert ([each["entity"] for each in body["held"]], body["incidents"]) == (["a", "b"], [])
    assert firing(alertmanager, "alertname") == ["MousseDigest"]


def test_after_a_restart_the_webhook_is_told_only_of_what_has_since_been_chosen():
    records, saved = [incident("paged", 50, severity=600.0), incident("held", 500)], SavedOffsets()
    with Inbox() as inbox:
        for wait in ("1h", "1h", "1m"):
            settings = {"wait": wait, "urgent_severity": 500}
            topic = Topic(*records, delivered=saved.offsets, **settings)
            hook = Webhook(NotifySettings(webhook=inbox.url, **settings), saved)
            hook.resume(topic, *saved.read())
            hook.deliver(topic.page_set())
    assert told(inbox) == ["paged", "held"]


def test_tags_become_labels_that_never_change(alertmanager):
    tags = {"team": "db", "k8s.zone": "é", "severity": "low", "other": "x"}
    topic = Topic(incident("a", 50, tags=tags))
    node = Alertmanager(alertmanager.url, "mousse", NotifySettings(labels=("team", "k*", "s*")))
    node.deliver(topic.page_set())
    node.deliver(topic.publish(incident("a", 50, revision=2, tags={"team": "web"})))
    (labels,) = (alert["labels"] for alert in alertmanager.firing())
    assert labels.items() >= {"team": "db", "k8s_zone": "é", "tag_severity": "low"}.items()
    assert labels["severity"] == "major"
    assert "other" not in labels


def test_incidents_of_one_cause_are_one_page_though_it_is_found_late(alertmanager):
    cause = {"cause": "issuer=i03"}
    first = incident("m1", 50, "approval")
    later = [incident(f"m{n}", 50 + n, f"rate{n}", **cause) for n in range(2, 9)]
    records = [first, first | cause | {"revision": 2}, *later]
    topic, node = Topic(), client(alertmanager)
    node.deliver(topic.publish(first))
    (before,) = alertmanager.firing()
    node.deliver(topic.publish(*later))
    node.deliver(topic.publish(records[1]))
    assert before["labels"] in [alert["labels"] for alert in alertmanager.firing()]
    assert len(firing(alertmanager)) == 8
    assert len(set(firing(alertmanager, "group"))) == 2  # The first had paged on its own.
    assert count(records, 1).per_day() == 1


def test_a_request_that_hangs_holds_up_no_later_page(monkeypatch):
    monkeypatch.setattr(outbox, "_PATIENCE_SECONDS", 0.1)
    released = []

    def judge(body):
        return wait_until(lambda: b"slow" not in body or released, "it is released") and 200

    with Inbox(judge=judge) as inbox:
        hook, topic = webhook(inbox), Topic(incident("slow", 50))
        hook.deliver(topic.page_set())
        later = topic.publish(incident("later", 500))
        wait_until(lambda: hook.deliver(later) and told(inbox) == ["later"], "it has passed")
        released.append(True)
        wait_until(lambda: hook.deliver(later) and not hook.is_busy, "both are answered")
    assert told(inbox) == ["later", "slow"]


def test_the_metrics_list_what_is_open_and_the_manual_lists_them():
    topic, registry = Topic(incident("a", 50), incident("b", 500, muted=True)), CollectorRegistry()
    registry.register(IncidentMetrics(topic))
    assert 'entity="a",incident="c50-a",status="paged"' in generate_latest(registry).decode()
    topic.publish(incident("a", 50, **OVER))
    assert 'entity="a"' not in generate_latest(registry).decode()
    assert registry.get_sample_value("mousse_notifier_incidents", {"status": "muted"}) == 1
    manual = (ROOT / "docs/paging.md").read_text()
    assert all(f"`{name}`" in manual and text in manual for name, (_, text) in GAUGES.items())


def test_a_backtest_says_its_pages_a_day(tmp_path):
    noise = np.random.default_rng(0).normal(size=(2 * DAY + 1, 3))
    noise[1000:1005, 0] += 60
    noise[2000:2100, 1] += 60
    rows = (
        {"ts": 1_700_000_000 + 60 * n, **dict(zip("abc", row, strict=True))}
        for n, row in enumerate(noise.tolist())
    )
    (path := tmp_path / "rows.jsonl").write_text("\n".join(map(json.dumps, rows)))
    said = " ".join(
        mousse("detect", path, "--arl", 1e7, "--wait", "30m", "--try-arl", 100).err.split()
    )
    assert "in 2 days, or " in said
    assert "left 1 of 2 incidents to the digest" in said
    assert "pages a day" in said
