"""Each destination alone, against servers that refuse, keep another time or hide their alerts."""

from contextlib import suppress
from datetime import UTC, datetime

import pytest

from bytewax_mousse.notify import outbox
from bytewax_mousse.notify.alertmanager import Alertmanager
from bytewax_mousse.notify.endpoint import DeliveryError
from bytewax_mousse.notify.webhook import Webhook
from bytewax_mousse.settings.notify import NotifySettings
from tests.alertmanager import Inbox, Proxy
from tests.end_to_end.notify.topics import SavedOffsets, Topic
from tests.end_to_end.service.harness import wait_until
from tests.pipeline.pages.records import incident

WORSE = {"revision": 2, "band": "critical"}
OVER = {"revision": 3, "state": "recovered", "end_seq": 60, "end_time": datetime.now(UTC)}


@pytest.fixture(autouse=True)
def no_backoff(monkeypatch):
    monkeypatch.setattr(outbox, "backoff", lambda failures: 0)
    monkeypatch.setattr(outbox, "_PATIENCE_SECONDS", 60)


def webhook(inbox, gathers=False, **settings):
    return Webhook(NotifySettings(webhook=inbox.url, **settings), SavedOffsets(), gathers)


def client(server, **settings):
    return Alertmanager(server.url, "mousse", NotifySettings(**settings))


def hosts(count):
    return [incident(f"host-{number:03}", 50) for number in range(count)]


def told(inbox, field="entity"):
    return [each[field] for body in inbox.bodies for each in body["incidents"]]


def firing(node, label="entity"):
    return sorted(alert["labels"][label] for alert in node.firing())


def deliver_despite_refusals(destination, page_set, tries):
    for _ in range(tries):
        with suppress(DeliveryError):
            return destination.deliver(page_set)
    return None


@pytest.mark.parametrize("status", [400, 403, 413, 500, 502, None])
def test_a_storm_is_split_until_it_fits(status):
    with Inbox(judge=lambda body: status if len(body) > 8000 else 200) as inbox:
        assert webhook(inbox).deliver(Topic(*hosts(150)).page_set()) == "150 firing"
    assert sorted(told(inbox)) == [each["entity"] for each in hosts(150)]
    assert len(inbox.bodies) <= 10


def test_a_rate_limit_does_not_undo_the_splitting():
    def judge(body):
        requests.append(body)
        return 429 if len(requests) % 2 else 413 if len(body) > 8000 else 200

    requests = []
    with Inbox(judge=judge) as inbox:
        assert deliver_despite_refusals(webhook(inbox), Topic(*hosts(150)).page_set(), 40)
    assert len(told(inbox)) == 150


def test_a_notice_that_is_too_large_alone_is_shortened(caplog):
    with Inbox(judge=lambda body: 413 if len(body) > 8000 else 200) as inbox:
        topic = Topic(incident("x" * 9000, 50, id="long"), incident("b", 50))
        webhook(inbox, dashboard_url="https://example.com").deliver(topic.page_set())
    assert sorted(told(inbox)) == ["b", "x" * 79 + "…"]
    assert "only a short form" in caplog.text


@pytest.mark.parametrize("status", [400, 403, 500, None])
def test_refused_notices_hold_up_no_other_and_are_sent_in_the_end(status, caplog):
    topic = Topic(*(incident(f"banned-{number}", 50) for number in range(40)), incident("a", 50))
    with Inbox(judge=lambda body: status if b"banned" in body else 200) as inbox:
        hook = webhook(inbox)
        assert not deliver_despite_refusals(hook, topic.page_set(), 1)
        assert not deliver_despite_refusals(hook, topic.publish(incident("later", 500)), 1)
        assert "later" in told(inbox)
        assert not deliver_despite_refusals(hook, topic.page_set(), 5)
        assert sorted(told(inbox)) == ["a", "later"]
        assert caplog.text.count("refused 'banned-") == 40
        inbox.judge = lambda body: 200
        assert hook.deliver(topic.page_set()) == "42 firing"
    assert len(inbox.bodies[-1]["incidents"]) == 40


def test_a_body_that_always_looks_like_an_outage_is_singled_out_too():
    page_set = Topic(incident("banned", 50, id="c50-b"), *hosts(20)).page_set()
    with Inbox(judge=lambda body: 503 if b"banned" in body else 200) as inbox:
        assert not deliver_despite_refusals(webhook(inbox), page_set, 5)
    assert sorted(told(inbox)) == [each["entity"] for each in hosts(20)]


@pytest.mark.parametrize(("status", "most"), [(401, 1), (503, 1), (500, 16)])
def test_a_webhook_that_is_down_is_not_flooded_and_later_learns_what_it_missed(status, most):
    topic, requests = Topic(*hosts(100)), []
    with Inbox(judge=lambda body: requests.append(body) or status) as inbox:
        hook = webhook(inbox)
        assert not deliver_despite_refusals(hook, topic.page_set(), 1)
        assert len(requests) == most
        inbox.judge = lambda body: 200
        assert hook.deliver(topic.publish(incident("host-000", 50, **OVER))) == "99 firing"
    assert sorted(told(inbox, "state")) == ["open"] * 99 + ["recovered"]
    assert len(inbox.bodies) <= 2


@pytest.mark.parametrize(
    ("url", "link"),
    [
        ("https://example.com", "https://example.com/#topic=metrics&entity=a"),
        ("https://example.com:8050#old", "https://example.com:8050/#topic=metrics&entity=a"),
        ("https://example.com?org=1", "https://example.com/?org=1#topic=metrics&entity=a"),
        ("https://example.com/mousse", "https://example.com/mousse#topic=metrics&entity=a"),
        ("https://example.com/100%", None),
    ],
)
def test_any_dashboard_address_lets_the_alert_fire(alertmanager, url, link):
    client(alertmanager, dashboard_url=url).deliver(Topic(incident("a", 50)).page_set())
    assert [each.get("generatorURL") for each in alertmanager.firing()] == [link]


def test_a_refused_alert_keeps_no_other_from_firing_or_resolving(alertmanager):
    topic = Topic(incident("a", 50), incident("banned", 50), incident("c", 50))
    with Proxy(alertmanager, lambda body: 400 if b"banned" in body else 200) as proxy:
        node = client(proxy)
        with pytest.raises(DeliveryError, match="1 refused"):
            node.deliver(topic.page_set())
        assert firing(alertmanager) == ["a", "c"]
        with pytest.raises(DeliveryError, match="1 refused"):
            node.deliver(topic.publish(incident("a", 50, **OVER), incident("d", 500)))
        assert firing(alertmanager) == ["c", "d"]
        proxy.judge = lambda body: 200
        node.deliver(topic.page_set())
    assert firing(alertmanager) == ["banned", "c", "d"]


@pytest.mark.parametrize("list_status", [200, 403])
@pytest.mark.parametrize("ahead", [-86_400, -600, -0.05, 0.05, 600, 86_400])
def test_an_alert_fires_and_resolves_whatever_the_clocks_say(alertmanager, ahead, list_status):
    topic = Topic(incident("a", 50))
    with Proxy(alertmanager, list_status=list_status, node_ahead=ahead) as proxy:
        node = client(proxy)
        node.deliver(topic.page_set())
        assert firing(alertmanager) == ["a"]
        node.deliver(topic.publish(incident("a", 50, **OVER)))
    assert firing(alertmanager) == []


def test_an_alert_resolves_though_a_proxy_hides_the_nodes_clock(alertmanager):
    topic = Topic(incident("a", 50))
    with Proxy(alertmanager, node_ahead=-2) as proxy:
        proxy.clock_ahead = 0
        node = client(proxy, resend_seconds=1)
        node.deliver(topic.page_set())
        over = topic.publish(incident("a", 50, **OVER))
        wait_until(lambda: node.deliver(over) and not firing(alertmanager), "it resolves")


@pytest.mark.parametrize("list_status", [200, 403])
def test_no_band_is_resolved_before_the_incident_is_over(alertmanager, list_status):
    def notices():
        return [each for body in alertmanager.inbox.bodies for each in body["alerts"]]

    topic = Topic(incident("a", 50))
    with Proxy(alertmanager, list_status=list_status) as proxy:
        node = client(proxy)
        node.deliver(topic.page_set())
        wait_until(notices, "the first notice arrives")
        node.deliver(topic.publish(incident("a", 50, **WORSE)))
        restarted = client(proxy)
        restarted.deliver(topic.page_set())
        wait_until(lambda: len(notices()) > 1, "the second notice arrives")
        assert firing(alertmanager, "severity") == ["critical", "major"]
        assert {each["status"] for each in notices()} == {"firing"}
        restarted.deliver(topic.publish(incident("a", 50, **WORSE | OVER)))
    assert firing(alertmanager) == []
    wait_until(lambda: notices()[-1]["status"] == "resolved", "the last notice arrives")
    assert notices()[-1]["annotations"]["summary"].startswith("a recovered after ")


@pytest.mark.parametrize("status", [302, 401, 403, 404, 405, 500, None])
def test_without_a_list_a_restart_still_resolves_what_has_ended(alertmanager, status, caplog):
    """The two notifiers read the incidents in another order, and so name their group otherwise."""
    records = [incident("b", 51), incident("a", 50), incident("b", 51, **WORSE)]
    ends = [incident("a", 50, **OVER), incident("b", 51, **WORSE | OVER)]
    with Proxy(alertmanager, list_status=status) as proxy:
        topic, node = Topic(incident("open", 900)), client(proxy)
        for record in records:
            assert deliver_despite_refusals(node, topic.publish(record), 3)
        assert firing(alertmanager) == ["a", "b", "b", "open"]
        replayed = Topic(incident("open", 900), *records, *ends).page_set()
        assert replayed.pages["c50-a"].group != topic.page_set().pages["c50-a"].group
        assert deliver_despite_refusals(client(proxy), replayed, 3) == "1 firing"
    assert firing(alertmanager) == ["open"]
    assert caplog.text.count("cannot list the alerts") == 2


def test_a_node_that_takes_nothing_is_reported_though_nothing_fires(alertmanager):
    proxy = Proxy(alertmanager, lambda body: 401, list_status=401)
    with proxy, pytest.raises(DeliveryError, match="401"):
        client(proxy).deliver(Topic().page_set())


def test_a_web_page_is_not_taken_for_an_alertmanager():
    with Inbox() as site:
        site.answer = lambda request, body: (200, b"<html>Log in</html>")
        with pytest.raises(DeliveryError, match="not that of an Alertmanager") as failure:
            client(site).deliver(Topic(incident("a", 50)).page_set())
        assert failure.value.is_outage
