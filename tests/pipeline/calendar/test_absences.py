"""What fails to happen, from a partition's rows to its incidents."""

import bytewax.operators as op
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from bytewax.dataflow import Dataflow
from bytewax.testing import TestingSink, TestingSource, run_main

from bytewax_mousse import detect
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings import load_settings
from bytewax_mousse.settings.calendar import CalendarSettings
from tests.command import mousse
from tests.manual import snippets
from tests.pipeline.calendar.shops import (
    ARL,
    DAY,
    DAYS,
    HOUR,
    at,
    batch,
    lately,
    processor,
    row,
    shop,
    table,
)

NO_MORNING = table({"a": shop(closed=(0, 13))})


def incidents_of(rows, **chosen):
    return lately(processor(**chosen).process(batch(rows)).incidents)


def test_a_dead_day_in_a_noisy_shop_does_not_recover_at_noon():
    values, rng = shop(closed=(0, 24)), np.random.default_rng(0)
    values[:, :2] = rng.poisson(values[:, :2] / 60 * rng.gamma(10, 0.1, (len(values), 1)))
    values[row(0) : row(24), :2] = 0
    (incident,) = incidents_of(table({"a": values})[: row(19)])
    assert incident["state"] == "open"


def test_a_morning_that_never_comes_recovers_when_the_day_does():
    (incident,) = incidents_of(NO_MORNING)
    assert (incident["kind"], incident["state"]) == ("calendar", "recovered")
    assert incident["end_seq"] == row(13)
    worst = incident["features"][0]
    assert (worst["name"], worst["fault"]) == ("approved", "down")
    assert worst["expected"] == pytest.approx(1060, rel=0.1)
    for seq, *expected_range in zip(
        incident["plot_seq"], worst["plot_low"], worst["plot_high"], strict=True
    ):
        usual = 60 if seq < row(6) else 1060 if seq > row(10) else None
        assert (
            not usual or usual - 500 < expected_range[0] < usual < expected_range[1] < usual + 500
        )


@pytest.mark.parametrize(("closed", "until"), [((0, 24), (19.5, 21)), ((11, 20), (20, 20))])
def test_an_outage_recovers_at_the_level_of_the_evening(closed, until):
    (incident,) = incidents_of(table({"a": shop(closed=closed)}))
    assert incident["state"] == "recovered"
    assert row(until[0]) <= incident["end_seq"] <= row(until[1])


def test_a_fault_of_the_night_recovers_at_the_level_of_the_day():
    values = shop()
    values[row(4) : row(10), 0] = 0
    (incident,) = incidents_of(table({"a": values}))
    assert incident["onset_seq"] < row(7)
    assert (incident["state"], incident["end_seq"]) == ("recovered", row(10))
    assert incident["features"][0]["fault"] == "down"


def test_half_the_usual_traffic_has_not_recovered():
    values = shop()
    values[row(10) : row(18), 0] //= 2
    assert [each["end_seq"] for each in incidents_of(table({"a": values}))] == [row(18)]


def test_a_job_that_did_not_run_is_over_when_its_hour_is():
    (incident,) = incidents_of(table({"a": shop(job=False)}))
    assert (incident["kind"], incident["state"]) == ("calendar", "recovered")
    assert row(2.5) <= incident["end_seq"] <= row(3)
    assert incident["features"][0]["expected"] == pytest.approx(50, rel=0.1)


@pytest.mark.parametrize(
    "chosen",
    [
        {"calendar": {"enabled": False}},
        {"calendar": {"holidays": (str(at(0).astype("datetime64[D]")),)}},
        {"maintenance": [{"start": str(at(0)), "end": str(at(24))}]},
    ],
)
def test_no_calendar_a_holiday_or_maintenance_excuses_it(chosen):
    assert incidents_of(table({"a": shop(closed=(0, 24))}), **chosen) == []


def test_row_numbers_are_no_times():
    made = processor()
    made.process(batch(NO_MORNING.set_column(1, "time", pa.array(300 * np.arange(DAYS * DAY)))))
    expected_range = made.take_observations().expected_range
    assert expected_range is None or np.isnan(expected_range).all()


def test_each_entity_follows_its_own_summer_time():
    rows, summer = table({"a": shop()}), np.arange(DAYS * DAY) >= row(2, day=20)
    times = rows["time"].to_numpy() + np.timedelta64(7, "D") - 3600 * summer  # From 29 March.
    rows = rows.set_column(1, "time", pa.array(times))
    rows = rows.filter(np.arange(DAYS * DAY) // HOUR != row(1, day=20) // HOUR)  # It is skipped.
    zoned = rows.append_column("tz", pa.array(["Europe/London"] * len(rows)))

    def since_the_change(**chosen):
        changes = processor(**chosen).process(batch(zoned)).changes.to_pylist()
        return [each["kind"] for each in changes if each["seq"] >= row(0, day=20)]

    assert since_the_change()
    assert since_the_change(mapping={"zone_field": "tz"}) == []
    assert since_the_change(calendar={"time_zone": "Europe/London"}) == []


def test_batches_restarts_and_spills_change_nothing():
    rows = table({"a": shop(closed=(0, 13)), "b": shop(1, job=False)})
    made, records = processor(), []
    spilled = {name: {} for name in made.spillable_parts()}
    for end in [100, 5000, *range(2 * row(0), 2 * row(15), 37), len(rows)]:
        for name, holder in made.spillable_parts().items():
            holder.use_spill_reader(
                lambda slots, stored=spilled[name]: [stored[slot] for slot in slots]
            )
        records += made.process(batch(rows[:end])).incidents.to_pylist()
        for name, holder in made.spillable_parts().items() if end % 2 else ():
            spill = holder.spill()
            spilled[name] |= {slot: spill.record(slot) for slot in spill.slots}
        made = Processor.from_bytes(made.to_bytes())
    assert records == processor().process(batch(rows)).incidents.to_pylist()
    assert {each["entity"] for each in records if each["kind"] == "calendar"} == {"a", "b"}


def test_the_state_survives_other_settings():
    made, other = (
        processor(),
        CalendarSettings(time_zone="Atlantic/Reykjavik", holidays=("20260101",)),
    )
    for end, calendar in (20 * DAY, CalendarSettings(enabled=False)), (20 * DAY + HOUR, other):
        made.process(batch(NO_MORNING[:end]))
        made = Processor.from_bytes(made.to_bytes(), calendar=calendar)
    assert lately(made.process(batch(NO_MORNING)).incidents)[0]["kind"] == "calendar"


@pytest.mark.parametrize(
    ("flags", "kinds"), [([], {"calendar"}), (["--holiday=2026-03-25"], set())]
)
def test_the_command_and_the_operator_agree(tmp_path, flags, kinds):
    rows = table({"a": shop(job=False)})
    pq.write_table(pa.Table.from_batches([rows]), path := tmp_path / "shop.parquet")
    found = mousse("detect", path, "--json", "--arl", ARL, *flags).records
    assert {each["kind"] for each in found if each["seq"] >= 21 * DAY} == kinds
    flow, got = Dataflow("test"), []
    items = [("a", each) for each in rows.drop_columns("entity").to_pylist()]
    source = op.input("in", flow, TestingSource(items, batch_size=500))
    holidays = [np.datetime64("2026-03-25")] * len(flags)
    op.output("out", detect("mousse", source, arl=ARL, holidays=holidays).changes, TestingSink(got))
    run_main(flow)
    assert [(it.seq, it.kind) for _, it in got] == [(it["seq"], it["kind"]) for it in found]


def test_the_operator_takes_a_keys_zone_from_a_field():
    """The job is missed at 2 UTC on the 25th, when it is still the holiday in Panama."""
    rows = table({"a": shop(job=False)}).drop_columns("entity").to_pylist()
    zones = {"west": "America/Panama", "east": "Asia/Tokyo", "lost": "Mars"}
    items = [(key, rows[0] | {"tz": zone}) for key, zone in zones.items()]
    items += [(key, each) for each in rows[1:] for key in ("west", "east")]
    flow, changes, rejects = Dataflow("test"), [], []
    source = op.input("in", flow, TestingSource(items, batch_size=500))
    calendar = {"holidays": ["2026-03-24"]}
    streams = detect("mousse", source, arl=ARL, zone_field="tz", calendar=calendar)
    op.output("changes", streams.changes, TestingSink(changes))
    op.output("rejects", streams.rejects, TestingSink(rejects))
    run_main(flow)
    assert {key for key, change in changes if change.seq >= row(0)} == {"east"}
    assert [(key, it.reason.partition(":")[0]) for key, it in rejects] == [
        ("lost", "bad time zone")
    ]


def test_the_manuals_settings_load(tmp_path):
    holidays, templates = snippets("docs/calendar.md", "toml")
    (tmp_path / "mousse.toml").write_text(holidays)
    loaded = load_settings(tmp_path / "mousse.toml")
    assert (len(loaded.calendar.holidays), loaded.input.zone_field) == (3, "tz")
    (tmp_path / "mousse.toml").write_text(templates)
    assert load_settings(tmp_path / "mousse.toml").calendar.start_from["web-*"] == "web-1"
