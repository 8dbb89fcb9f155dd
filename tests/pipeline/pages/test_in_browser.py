from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from bytewax_mousse.pages.dashboard.fleet import Fleet
from bytewax_mousse.pages.dashboard.server import serve
from bytewax_mousse.pages.report import Report
from mousse_core.evaluate.scoring import LabelledSpan
from tests.pipeline.pages.records import (
    HOSTILE,
    HOSTILE_FEATURE,
    change,
    changes,
    incident,
    incidents,
    observations,
    outputs,
    rejects,
    residuals,
)

pytestmark = pytest.mark.browser
expect.set_options(timeout=30_000)


def open_report(page, folder, *batches, **options):
    with Report(HOSTILE) as report:
        for batch in batches:
            report.add(*batch)
        report.write(folder / "report.html", **options)
    page.goto((folder / "report.html").as_uri())


def still_fleet():
    """Its clock stands still, so that a slow test does not look like an outage."""
    return Fleet(clock=lambda: 1.0)


def stepped(name, *found, feature="cpu", **columns):
    values = np.random.default_rng(0).normal(20, 1, (200, 15))
    values[98:, 0] += 40
    batch = outputs(residuals(name, range(200), **columns), *found)
    return batch, observations(values, [feature, "memory", *"abcdefghijklm"])


def plotted(page, trace, key):
    return page.evaluate(
        "([name, key]) => byId('timeline').data.find((trace) => trace.name === name)[key]",
        [trace, key],
    )


def assert_text_stayed_text(page):
    expect(page.locator("main h2").first).to_have_text(HOSTILE)
    expect(page.locator(".explanation td").first).to_have_text(HOSTILE_FEATURE)
    assert page.locator("#timeline a, main img, nav img").count() == 0
    assert page.evaluate("window.pwned") is None


def assert_fits_a_phone(page):
    page.set_viewport_size({"width": 380, "height": 800})
    expect(page.locator("#timeline .main-svg").first).to_have_js_property(
        "clientWidth", page.locator("#timeline").evaluate("(node) => node.clientWidth")
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_the_report_says_what_moved_since_when_and_against_what(page, tmp_path):
    second = change("leaf", 150, "memory")
    batches = stepped("calm"), stepped("leaf", change("leaf", 100), second)
    open_report(
        page, tmp_path, *batches, labels={"leaf": [LabelledSpan(start=98, end=120, kind="x")]}
    )

    expect(page.locator("nav .name")).to_have_text(["leaf", "calm"])
    page.click("nav a")
    first = page.locator(".change").first
    expect(first).to_contain_text("cpu at 60, expected 20")
    expect(first).to_contain_text("Since 2026-01-01 01:38:00 UTC · alarm 2 rows (2 min) later")
    expect(first.locator("figure .main-svg").first).to_be_visible()
    expect(page.locator("#timeline .heatmaplayer image")).to_be_visible()
    expect(page.locator("#timeline .shapelayer path")).to_have_count(1)
    assert plotted(page, "alarm", "x")[0] == "2026-01-01T01:40:00.000"
    assert plotted(page, "onset", "x")[0] == "2026-01-01T01:38:00.000"

    expect(page.locator("#timeline .y2tick")).to_have_count(12)
    page.click("text=Show more features")
    expect(page.locator("#timeline .y2tick")).to_have_count(15)

    page.locator("#timeline .point").last.click(force=True, delay=100)
    expect(page.locator(".change").last).to_have_attribute("open", "")
    page.fill("#search", "CAL")
    expect(page.locator("nav .name")).to_have_text(["calm"])
    page.click("nav a")
    expect(page.locator("main")).to_contain_text("None found")


@pytest.mark.parametrize("time", [[None] * 200, range(0, 200 * 10**9, 10**9)])
def test_without_dates_the_report_goes_by_rows(page, tmp_path, time):
    found = change("leaf", 100, time=time[100], onset_time=time[98])
    open_report(page, tmp_path, stepped("leaf", found, time=time))
    expect(page.locator(".change")).to_contain_text("Since row 98")
    assert plotted(page, "alarm", "x") == [100]


def test_markup_in_a_name_stays_text_in_the_report(page, tmp_path):
    found = change(HOSTILE, 100, HOSTILE_FEATURE)
    open_report(page, tmp_path, stepped(HOSTILE, found, feature=HOSTILE_FEATURE))
    expect(page.locator("h1")).to_have_text(HOSTILE)
    expect(page.locator("#timeline .y2tick").first).to_contain_text(HOSTILE_FEATURE)
    assert_text_stayed_text(page)
    assert_fits_a_phone(page)


def test_an_empty_report_says_so(page, tmp_path):
    open_report(page, tmp_path)
    expect(page.locator("main")).to_contain_text("The input held no observations.")


def test_the_dashboard_goes_from_empty_to_live_to_cut_off(page):
    fleet = still_fleet()
    connection = {"problem": None}
    with serve(fleet, lambda: connection, "test") as url:
        page.goto(url)
        expect(page.locator("#status")).to_have_text("Waiting for output")
        expect(page.locator("main")).to_contain_text("Nothing has arrived yet")

        for name in ("calm", HOSTILE):
            fleet.add_residuals(residuals(name, range(120)))
        fleet.add_changes(changes(change(HOSTILE, 100, HOSTILE_FEATURE)))
        fleet.add_incidents(incidents(incident(HOSTILE, 100, HOSTILE_FEATURE)))
        fleet.add_rejects(rejects("not JSON: byte 1", f"not JSON: {HOSTILE}", "no key"))
        expect(page.locator("#tiles strong:visible")).to_have_text(["1", "0", "0", "1", "1", "3"])
        expect(page.locator("#status")).to_have_text("Live")
        expect(page.locator("#rejects td:last-child")).to_have_text(["2", "1"])
        expect(page.locator("#rejects")).to_contain_text(HOSTILE)
        expect(page.locator("#open figure .main-svg").first).to_be_visible()

        page.click("#quiet")
        expect(page.locator("nav .name")).to_have_text(["calm"])
        page.click("#quiet")
        page.fill("#search", "<script")
        expect(page.locator("nav .name")).to_have_text([HOSTILE])

        page.click("#open a.entity")
        assert_text_stayed_text(page)
        fleet.add_residuals(residuals(HOSTILE, range(120, 150)))
        expect(page.locator("main .note").first).to_contain_text("150 rows")
        assert len(plotted(page, "score", "x")) == 150
        assert_fits_a_phone(page)

        connection["problem"] = "The brokers do not answer"
        expect(page.locator("#warnings li")).to_have_text("The brokers do not answer")
    expect(page.locator("#warnings")).to_contain_text("server does not answer")


def test_ten_thousand_incidents_are_one_group_that_can_be_searched_and_then_is_over(page):
    fleet, names = still_fleet(), [f"host-{number}" for number in range(10_000)]
    fleet.add_residuals(residuals(names, [50] * len(names)))
    fleet.add_incidents(
        incidents(*(incident(name, 50, severity=n) for n, name in enumerate(names)))
    )
    with serve(fleet, dict, "test") as url:
        page.goto(url)
        expect(page.locator("#open h3")).to_contain_text("10,000 of 10,000 entities: cpu up")
        expect(page.locator("#open .entity").first).to_have_text("host-9999")
        assert page.locator("main *").count() < 1500
        page.fill("#search", "host-1234")
        expect(page.locator("#open .entity")).to_have_text(["host-1234"])
        over = {"revision": 2, "state": "recovered", "end_seq": 60}
        fleet.add_incidents(incidents(*(incident(name, 50, **over) for name in names)))
        expect(page.locator("#over .group")).to_contain_text("All over")
        expect(page.locator("#alarmed strong")).to_have_text("0")


def test_the_report_opens_on_its_incidents(page, tmp_path):
    batch, seen = stepped("leaf", change("leaf", 100))
    open_report(page, tmp_path, (replace(batch, incidents=incidents(incident("leaf", 100))), seen))
    expect(page.locator("#open")).to_contain_text("cpu up to 60 (expected 20)")
    expect(page.locator("#open")).to_contain_text("Open for 101 min")
    expect(page.locator("#open figure .main-svg").first).to_be_visible()
    page.click("#open a.entity")
    expect(page.locator("#incidents .badge")).to_have_text("major")


def close_up(page, within):
    """The first plot's traces by name, once it is drawn."""
    expect(page.locator(f"{within} figure .main-svg").first).to_be_visible()
    traces = page.locator(f"{within} .js-plotly-plot").first.evaluate(
        "(chart) => chart.data.map(({ name, y }) => [name, y])"
    )
    return dict(traces)


def test_the_report_draws_the_expected_range_wherever_there_is_one(page, tmp_path):
    batch, seen = stepped("leaf", change("leaf", 100, kind="calendar"))
    low = np.full((200, 15), np.nan)
    low[60:80, 0], low[90:, 0] = 15, 16
    open_report(
        page, tmp_path, (batch, replace(seen, expected_range=(low.ravel(), low.ravel() + 10)))
    )
    page.click("#entities a")
    traces = close_up(page, "#changes")
    assert list(traces) == ["expected range", "observed"]
    assert (set(traces["expected range"]), traces["expected range"].count(None)) == (
        {15, 16, 25, 26, None},
        2,
    )
    expect(page.locator("#changes")).to_contain_text("cpu at 60, usually 20 at this time")
    expect(page.locator("#changes .legend")).to_contain_text("usual for the time")


def test_the_dashboard_draws_an_incidents_band(page):
    fleet, record = still_fleet(), incident("leaf", 50, kind="calendar")
    record["features"][0] |= {"plot_low": [None] + [15.0] * 9, "plot_high": [None] + [25.0] * 9}
    fleet.add_incidents(incidents(record))
    with serve(fleet, dict, "test") as url:
        page.goto(url)
        assert set(close_up(page, "#open")["expected range"]) == {15, 25, None}
        expect(page.locator("#open")).to_contain_text("cpu up to 60 (usually 20 at that time)")


@pytest.mark.parametrize(
    ("kind", "words"),
    [("frozen", "cpu frozen at 60"), ("erratic", "cpu erratic around 20, last at 60")],
)
def test_what_is_no_move_is_not_told_as_one(page, tmp_path, kind, words):
    open_report(page, tmp_path, stepped("leaf", change("leaf", 100, kind=kind)))
    page.click("#entities a")
    assert list(close_up(page, "#changes")) == ["observed", "expected"]
    expect(page.locator("#changes summary")).to_contain_text(words)
    expect(page.locator("#changes table")).not_to_contain_text("▲")
