import shutil
from pathlib import Path

import pytest
from bytewax.recovery import init_db_dir

from tests.pipeline.operator.save_state import ROWS, SAVED, SETTINGS, items, run

RELEASES = Path(__file__).with_name("saved_states")
KEYS = ("broken", "serviced", "later", "vector")
BROKEN = "1dda4b742cd5e9760518d0745f2f8913"  # The id that 0.3.0 gave to the open incident.


def resumed(release, folder, workers, **settings):
    """In three runs. The key "vector" has no item in the first, so its state has to wait."""
    shutil.copytree(RELEASES / release, folder, dirs_exist_ok=True)
    log = [*items()]
    log[4 * SAVED :] = sorted(log[4 * SAVED :], key=lambda item: item[0] == "vector")
    ends = (4 * SAVED + 30, 4 * ROWS - 100, 4 * ROWS)
    runs = [run(folder, log[:end], workers, **settings) for end in ends]
    return {name: [record for each in runs for record in each[name]] for name in runs[0]}


def assert_goes_on(found):
    for key in KEYS:
        own = [row for row in found["residuals"] if row.entity == key]
        assert [row.seq for row in own] == [*range(SAVED, ROWS)]
        assert "warming" not in {row.status for row in own}


def test_the_state_of_the_first_release_carries_on(tmp_path):
    found = resumed("0.1.0", tmp_path, 1, arl=SETTINGS["arl"])
    assert_goes_on(found)
    later = [(it.seq, it.features[0].name) for it in found["changes"] if it.entity == "later"]
    assert later == [(300, "z")]


@pytest.mark.parametrize(("release", "workers"), [("0.2.0", 1), ("0.3.0", 1), ("0.3.0", 3)])
def test_models_incidents_and_maintenance_carry_on(tmp_path, release, workers):
    found = resumed(release, tmp_path, workers, **SETTINGS)
    assert_goes_on(found)
    # The model from before the maintenance is put back, so the return to normal is no change.
    changes = {
        (it.entity, it.seq, it.features[0].name, it.features[0].index)
        for it in found["changes"]
        if it.entity != "broken" and it.seq > 252
    }
    assert changes == {("serviced", 300, "z", 1), ("later", 300, "z", 1), ("vector", 300, "2", 2)}
    steps = [it for it in found["incidents"] if it.entity == "broken"]
    assert {it.id for it in steps} == {BROKEN}
    assert (steps[0].revision, steps[-1].state, steps[-1].end_seq) == (4, "recovered", 260)


def test_ids_are_those_that_0_3_0_gave(tmp_path):
    init_db_dir(tmp_path, 1)
    assert BROKEN in {it.id for it in run(tmp_path, [*items()], **SETTINGS)["changes"]}


def test_a_setting_that_the_old_models_cannot_survive_is_refused_by_name(tmp_path):
    with pytest.raises(Exception, match="partitions") as raised:
        resumed("0.3.0", tmp_path, 1, input={"bucket": "1m"}, **SETTINGS)
    assert "input.bucket" in str(raised.value.__cause__ or raised.value)
