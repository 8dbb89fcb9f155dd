"""Days that start at local midnight, and clock changes in times that have no zone."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from bytewax_mousse.partition.assemble import days
from bytewax_mousse.partition.processor import Processor
from mousse_core.state import pack, unpack
from tests.pipeline.records.logs import SECOND, keyed, run

BERLIN = "Europe/Berlin"
SPRING, AUTUMN = datetime(2025, 3, 28, 23, tzinfo=UTC), datetime(2025, 10, 24, 22, tzinfo=UTC)


def local(first, minutes, count, zone=BERLIN, form="%Y-%m-%d %H:%M:%S"):
    times = (first + timedelta(minutes=minutes * row) for row in range(count))
    return keyed(
        "a", [{"time": it.astimezone(ZoneInfo(zone)).strftime(form), "x": 1} for it in times]
    )


@pytest.mark.parametrize(("first", "hours"), [(SPRING, 23), (AUTUMN, 25)])
def test_a_day_is_as_long_as_the_zone_has_it(first, hours):
    log = local(first, 60, 48 + hours, form="%Y-%m-%dT%H:%M:%S%z")
    ran = run(log, events=True, bucket="1d", time_zone=BERLIN)
    assert ([it["count"] for it in ran.observations], ran.rejects) == ([24, hours, 24], [])
    starts = [first.timestamp() + 3600 * passed for passed in (0, 24, 24 + hours)]
    assert [row["time"] // SECOND for row in ran.residuals] == starts


@pytest.mark.parametrize("zone", ["Pacific/Kiritimati", "Pacific/Pago_Pago", "America/Santiago"])
@pytest.mark.parametrize("length", [1, 7])
def test_both_ways_to_find_a_days_start_agree(zone, length):
    midnights, width = days.midnights_in(zone), length * days.DAY
    times = np.random.default_rng(0).integers(-(10**17), 5 * 10**18, 300)
    times = np.concatenate([times, midnights[:20], midnights[:20] - 1, midnights[-3:]])
    one_by_one = [days.bucket_start(midnights, width, time) for time in times.tolist()]
    assert days.bucket_starts(midnights, width, times).tolist() == one_by_one


def test_models_that_were_learnt_on_utc_days_keep_them():
    ran = run(local(SPRING, 60, 5), finish=False, bucket="1d", time_zone=BERLIN)
    state = ran.processor.to_bytes()
    assert not Processor.from_bytes(state)._assembly.has_utc_days
    saved = unpack("partition", 99, state)
    del saved.meta["local_days"]
    older = type(ran.processor).from_bytes(
        pack("partition", saved.version, saved.meta, saved.arrays)
    )
    assert any("bucket" in notice and "UTC" in notice for notice in older.notices())


def advice(log, **settings):
    return [it for it in run(log, **settings).processor.notices() if "being read as UTC" in it]


@pytest.mark.parametrize(
    ("first", "minutes", "word"), [(SPRING, 5, "skip"), (SPRING, 60, "skip"), (AUTUMN, 5, "repeat")]
)
def test_a_clock_change_gets_advice_to_set_the_zone(first, minutes, word):
    log = local(first, minutes, 40 * 60 // minutes)
    (notice,) = advice(log)
    assert (word in notice, "02:00" in notice, "input.time_zone" in notice) == (True,) * 3
    assert not advice(log, time_zone=BERLIN)


def test_an_hours_outage_is_no_clock_change():
    for first, form in ((SPRING - timedelta(days=10), "%F %T"), (SPRING, "%FT%TZ")):
        log = local(first, 5, 480, "UTC", form)
        assert not advice([it for it in log if it[1]["time"][11:13] != "02"])
