"""Series that die, and settings that leave out series which were saved."""

import pytest

from bytewax_mousse.advice.advised import AdvisedProcessor
from bytewax_mousse.settings.input import InputSettings
from mousse_core import StateError
from tests.pipeline.records.logs import START, Ran, keyed, messages, readings, run


def pods(rows, life=20):
    """Five pods, each of which is replaced after `life` rows."""
    for row in range(rows):
        names = (f"p{pod}-{(row + 4 * pod) // life}" for pod in range(5))
        yield "node", [{"ts": START + 60 * row, "pod": it, "x": row, "s": "up"} for it in names]


def series_of(ran):
    return int(ran.processor._assembly.spillable.entities["width"].sum())


@pytest.mark.parametrize(
    ("settings", "most"),
    [({}, 45), ({"counters": ("x",), "silence": "5m"}, 45), ({"expire_after": "10m"}, 12)],
)
def test_dead_series_are_dropped(settings, most):
    ran = run([*pods(600)], tags=("pod",), **settings)
    assert 5 <= series_of(ran) <= most  # Of 155.
    assert len(ran.observations[-1]) >= 4


@pytest.mark.parametrize("settings", [{}, {"counts": ("x",)}, {"categories": ("s",)}])
def test_at_the_limit_the_dead_make_room(settings):
    log, limit = [*pods(900)], 120 if settings else 12
    assembly = run(log, tags=("pod",), max_features=limit, **settings).processor._assembly
    assert (assembly.refused < 200, assembly.spillable.head["known"] <= limit) == (True, True)


def test_series_that_return_after_long_are_not_new():
    log = [
        ("a", {"ts": START + row, "port": port, "x": 1})
        for row in range(700)
        for port in ("p1", "p2")[: 1 if 100 < row < 600 else 2]
    ]
    assert run(log, tags=("port",)).changes == []


def restarted(log, before, after):
    saved = run(log[:200], finish=False, **before).processor.to_bytes()
    ran = Ran(AdvisedProcessor.from_bytes(saved, InputSettings(**before | after)))
    ran.add(ran.processor.process(messages(log[200:], 200)))
    return ran


@pytest.mark.parametrize("after", [{"include": ("f[0-3]",)}, {"ignore": ("f4",)}])
def test_series_that_the_settings_now_leave_out_have_not_stopped(after):
    log = keyed("a", readings(400, shift_at=350))
    ran = restarted(log, {"silence": "1m", "hold": ("f4",), "bucket": "10s"}, after)
    assert [(it["seq"], it["features"][0]["name"]) for it in ran.changes] == [(350, "f1")]
    assert ran.residuals[-1]["observed"] == 4


@pytest.mark.parametrize("after", [{"time_zone": "Asia/Tokyo"}, {"day_first": False}])
def test_a_setting_that_would_move_the_times_is_refused_by_name(after):
    log = keyed("a", readings(201))
    assert restarted(log, {"day_first": True}, {"time_zone": "UTC"}).residuals
    with pytest.raises(StateError, match=f"input.{next(iter(after))}"):
        restarted(log, {"day_first": True}, after)
