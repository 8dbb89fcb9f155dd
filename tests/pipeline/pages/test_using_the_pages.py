"""What a reader does on the pages. A page is slow to load, so each test does several things."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from playwright.sync_api import expect

from bytewax_mousse.display.heartbeat import Heartbeat, MuteStatus, PartitionStatus
from bytewax_mousse.pages.dashboard.fleet import Fleet
from bytewax_mousse.pages.dashboard.server import serve
from bytewax_mousse.pages.report import Report
from tests.command import mousse
from tests.pipeline.pages.records import (
    START_MS,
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


def x_range(page, chart):
    return page.evaluate("(id) => byId(id).layout.xaxis.range", chart)


def click_beside(page, mark):
    """With no hover first, and not quite on the mark."""
    mark.scroll_into_view_if_needed()
    box = mark.bounding_box()
    page.mouse.click(box["x"] - 3, box["y"] + box["height"])


@pytest.fixture
def backtest(tmp_path):
    """One host has nine equal bumps, of which the first and the last are labelled. One stops."""
    values = np.random.default_rng(0).normal(50, 1, (1_700, 3))
    for row in range(200, 1_100, 100):
        values[row : row + 5, 0] += 30
    rows = np.r_[0:1_300, 0:400]
    rows[1_200:1_300] += 60
    columns = {"entity": ["bumpy"] * 1_300 + ["gone"] * 400, "time": START_MS // 1000 + 60 * rows}
    table = pa.table(columns | dict(zip(["cpu", "disk", "mem"], values.T, strict=True)))
    pq.write_table(table, tmp_path / "data.parquet")
    labels = [
        "entity,start,end,kind",
        "bumpy,200,205,",
        "bumpy,1000,1005,",
        "bumpy,380,950,unscored",
    ]
    (tmp_path / "labels.csv").write_text("\n".join(labels))
    options = ["--labels", tmp_path / "labels.csv", "--try-arl", 1e6, "--time-zone", "Europe/Paris"]
    mousse("detect", tmp_path / "data.parquet", *options, "--report", tmp_path / "report.html")
    return (tmp_path / "report.html").as_uri()


def test_a_report_on_disk_explains_its_backtest(page, backtest):
    page.goto(backtest)
    expect(page.locator("#warnings")).to_contain_text("1 entity stopped reporting: gone")
    expect(page.locator("#open")).to_contain_text("gonestopped reporting")
    expect(page.locator("#trials th").nth(3)).to_have_text("Pages a day")
    expect(page.locator("#trials tr.main")).to_contain_text("1 of 2")
    expect(page.locator(".tab")).to_have_text(["Missed 1", "False 1", "Caught 1"])
    missed = page.locator("#verdicts .card")
    expect(missed).to_contain_text("2026-01-01 17:40:00 +01:00")
    expect(missed).to_contain_text("Routine: this metric had made 8 such moves before")
    expect(missed.locator("figure .main-svg").first).to_be_visible()
    page.click("#tab-false")
    page.select_option("#zone", "Asia/Tokyo")
    expect(page.locator("#verdicts .card")).to_contain_text("2026-01-01 14:00:00 +09:00")

    page.fill("#search", "DISK ")
    page.press("#search", "Enter")
    expect(page.locator("#metric")).to_have_value("disk")
    expect(page.locator("#timeline")).to_contain_text("not scored")
    assert page.evaluate("byId('series').data[0].y.indexOf(null)") == 1_200  # The hour's gap.
    page.locator("#series .nsewdrag").click(position={"x": 3, "y": 9}, force=True)
    expect(page.locator("#answer")).to_contain_text("Warming up")
    page.select_option("#metric", "cpu")
    click_beside(page, page.locator("#series .trace:nth-child(2) .point").last)
    expect(page.locator("#answer")).to_contain_text("No alarm. Routine")
    page.fill("#when", "2026-01-02T04:00")
    expect(page.locator("#answer")).to_contain_text("Under the threshold: the score reached")
    page.wait_for_timeout(50)
    assert x_range(page, "timeline") == x_range(page, "series")
    assert x_range(page, "series")[0].startswith("2026-01-02T01:30")

    page.emulate_media(color_scheme="dark")
    line = page.locator("#series .js-line").first
    expect(line).to_have_css("stroke", "rgb(134, 162, 255)")
    page.set_viewport_size({"width": 380, "height": 800})
    page.goto(f"{backtest}#entity=bumby")
    expect(page.locator("main")).to_contain_text("no entity named “bumby”")
    page.click("main a.entity")
    expect(page.locator("#series .main-svg").first).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_a_group_counts_once_names_its_members_and_leaves_room(page, tmp_path):
    names = [f"host-{number:02}" for number in range(80)]
    records = [incident(name, 50, severity=90 - rank) for rank, name in enumerate(names)]
    records.append(incident("db", 50, "disk", severity=5, band="minor"))
    batch = outputs(residuals([*names, "db"], [50] * 81))
    with Report("test") as report:
        report.add(replace(batch, incidents=incidents(*records)))
        report.write(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator(".tile").first).to_have_text("Incidents281 before grouping")
    page.click("text=Show more of the other 30")
    expect(page.locator(".group .entity")).to_have_text(names)
    assert page.locator(".group").bounding_box()["height"] < 600
    page.click(".group > summary")
    expect(page.locator(".group .names")).to_contain_text("host-00, host-01")
    page.fill("#search", "disk")
    expect(page.locator("#open .entity")).to_have_text(["db"])


def test_the_report_shows_a_partner_a_rates_counts_and_a_cause(page, tmp_path):
    related = change("leaf", 100, "out", kind="relation", relations=[("out", ["in"])])
    counted = {
        "kind": "rate",
        "numerator": 491,
        "denominator": 702,
        "seconds": 600,
        "unit": "payments",
    }
    rate = change("leaf", 150, "approval", kind="rate", cause="issuer=i03")
    rate["counts"] = [{"feature": "approval", **counted}]
    rate["features"][0] |= {"observed": 0.7, "expected": 0.9}
    with Report("test") as report:
        seen = observations(np.ones((200, 3)), ["approval", "in", "out"])
        report.add(outputs(residuals("leaf", range(200)), related, rate), seen)
        report.write(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    first, second = page.locator(".change").first, page.locator(".change").last
    expect(first.locator("figcaption")).to_have_text(["out", "in"])
    expect(first.locator("table")).to_contain_text("predicted from in")
    second.click()
    expect(second.locator(".cause")).to_have_text("issuer=i03")
    expect(second.locator("td").first).to_contain_text("491 of 702 payments in 10 min")
    expect(second.locator("td").nth(2)).to_have_text("70%")


def test_the_dashboard_is_used_and_then_goes_blind(page):
    now = [1.0]
    fleet = Fleet(clock=lambda: now[0])
    rows = np.arange(150)
    fleet.add_residuals(residuals("web", rows, np.where(rows % 40 == 20, 9, 1)))
    fleet.add_residuals(residuals("db", rows))
    back = change(
        "web", 100, features=[{"name": "cpu", "share": 1, "observed": 21, "expected": 60}]
    )
    fleet.add_changes(changes(change("web", 60), back))
    fleet.add_incidents(incidents(incident("web", 60, muted=True)))
    fleet.add_rejects(rejects("not JSON: byte 1"))
    mute = MuteStatus(entities=("web*",), until=START_MS)
    own = [PartitionStatus(topic="metrics", partition=0)]
    fleet.add_heartbeat(
        Heartbeat(topics={"metrics": 1}, partitions=own, mutes=[mute], time_zone="Asia/Kolkata")
    )
    with serve(fleet, dict, "test") as url:
        page.goto(url)
        expect(page.locator("#mutes")).to_have_text("web* until 2026-01-01 05:30:00 +05:30")
        expect(page.locator("#open .badge")).to_have_text("muted")
        expect(page.locator("#feed summary").first).to_contain_text("back to normal")
        expect(page.locator("#rejects")).to_contain_text("not JSON from k (1)")
        expect(page.locator("#rejects code")).to_have_text(r"\xff\x1b[2J")

        page.click("#quiet")
        page.fill("#search", " cpu ")
        expect(page.locator("#unfilter")).to_have_text(
            "The filter “quiet” hides 1 match. Show all."
        )
        page.click("#unfilter")
        page.press("#search", "Enter")
        click_beside(page, page.locator("#timeline .point").last)
        expect(page.locator(".change").last).to_have_attribute("open", "")

        page.locator("#timeline").scroll_into_view_if_needed()
        page.wait_for_timeout(600)  # The page scrolls, and a second click would be a double one.
        area, whole = page.locator("#timeline .nsewdrag").first, x_range(page, "timeline")
        ends = {"source_position": {"x": 300, "y": 50}, "target_position": {"x": 500, "y": 50}}
        area.drag_to(area, force=True, **ends)
        page.wait_for_timeout(100)
        zoomed = x_range(page, "timeline")
        fleet.add_residuals(residuals("web", range(150, 153)))
        expect(page.locator("main .note").first).to_contain_text("153 rows")
        assert x_range(page, "timeline") == zoomed != whole

        page.goto(f"{url}#entity=wbe")
        expect(page.locator("main")).to_contain_text("Did you mean web?")
        page.set_viewport_size({"width": 380, "height": 600})
        page.goto(f"{url}#")
        page.fill("#search", "")
        now[0] += 20
        page.evaluate("scrollTo(0, 9999)")
        expect(page.locator("#warnings")).to_contain_text("The service does not answer")
        expect(page.locator("#warnings")).to_be_in_viewport(ratio=1)
        expect(page.locator("nav .dot.unknown")).to_have_count(2)
        now[0] -= 20
        expect(page.locator("#warnings")).to_be_hidden()
    expect(page.locator("#warnings")).to_contain_text("The state of 2 entities is unknown")
    expect(page.locator("nav .dot.quiet, #status .dot.quiet")).to_have_count(0)
    expect(page.locator("#quiet strong")).to_have_text("0")
