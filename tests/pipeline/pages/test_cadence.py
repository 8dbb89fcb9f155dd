import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bytewax_mousse.partition.cadence import Cadence

MINUTES = 60.0 * np.arange(300)


def heard(*entities, arrival=None):
    """A cadence of these entities' times, in the order in which they arrive."""
    slots = np.concatenate([np.full(len(times), slot) for slot, times in enumerate(entities)])
    order = np.argsort(np.concatenate(arrival or entities), kind="stable")
    cadence = Cadence()
    cadence.add(slots[order], np.concatenate(entities)[order], np.ones(len(slots), bool))
    return cadence


def states(cadence, **options):
    _, idle, silent = cadence.absences(**options)
    known = np.isfinite(cadence.entries["time"])
    return np.select([silent, idle], ["silent", "idle"], "present")[known].tolist()


def test_an_entity_is_silent_after_five_missed_intervals():
    assert states(heard(MINUTES, MINUTES[:-4], MINUTES[:-9])) == ["present", "present", "silent"]


@pytest.mark.parametrize("others", [2, 5])
@pytest.mark.parametrize("skew", [-3600, 3600, 4e8])
@pytest.mark.parametrize(("rows", "state"), [(300, "present"), (280, "silent")])
def test_a_wrong_clock_changes_nothing(others, skew, rows, state):
    own, rest = MINUTES[:rows], [MINUTES] * others
    assert states(heard(*rest, own + skew, arrival=[*rest, own])) == ["present"] * others + [state]


def test_a_newcomer_whose_clock_is_behind_stops_nobodys_clock():
    late = MINUTES[100:]
    cadence = heard(MINUTES, MINUTES[:280], late - 36_000, arrival=[MINUTES, MINUTES[:280], late])
    assert states(cadence) == ["present", "silent", "present"]


def test_an_entity_that_dies_again_and_again_is_silent_each_time():
    lives = np.concatenate([MINUTES[start : start + 20] for start in range(0, 250, 50)])
    assert states(heard(MINUTES[:250], lives)) == ["present", "silent"]


def test_rows_with_nothing_to_judge_are_no_sign_of_life():
    cadence, seconds = Cadence(), np.repeat(MINUTES, 2)
    slots = np.tile([0, 1], 300)
    cadence.add(slots, seconds, (slots == 0) | (seconds < 6000))
    assert states(cadence) == ["present", "silent"]


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_in_a_file_sorted_by_entity_the_one_that_stopped_is_silent(order):
    entities = MINUTES, MINUTES[:100]
    arrival = [times + 1e6 * place for times, place in zip(entities, order, strict=True)]
    assert states(heard(*entities, arrival=arrival)) == ["present", "silent"]


def test_random_arrivals_are_idle_and_hardly_ever_silent():
    rng = np.random.default_rng(0)
    cards = [np.cumsum(rng.exponential(60, 60)) for _ in range(200)]
    found = states(heard(MINUTES, *cards))[1:]
    assert found.count("idle") >= 198
    assert "present" not in found


def test_a_shop_that_closes_every_night_is_idle_until_it_fails_to_open():
    days = np.concatenate([86_400 * day + 600.0 * np.arange(60) for day in range(4)])
    assert states(heard(days), now=days[-1] + 12 * 3600) == ["idle"]
    assert states(heard(days), now=days[-1] + 30 * 3600) == ["silent"]


def test_an_entity_that_sends_in_batches_is_waited_for():
    batched = MINUTES[:280]
    assert (
        states(
            heard(MINUTES[:295], batched, arrival=[MINUTES[:295], batched // 1200 * 1200 + 1200])
        )
        == ["present"] * 2
    )


def test_a_slower_interval_is_learnt_at_once():
    slower = np.concatenate([np.arange(100.0), MINUTES[2:6]])
    assert states(heard(np.arange(350.0), slower)) == ["present"] * 2


def test_a_wait_counts_when_the_clock_has_stopped_and_a_limit_is_obeyed():
    assert states(heard(MINUTES), waited=400) == ["silent"]
    assert states(heard(MINUTES), waited=400, least=3600) == ["idle"]


@given(
    st.lists(st.tuples(st.integers(0, 3), st.floats(), st.booleans()), min_size=1),
    st.integers(0, 20),
)
def test_saving_and_batches_change_nothing(rows, cut):
    slots, seconds, usable = map(np.array, zip(*rows, strict=True))
    seconds = seconds.clip(-1e10, 1e10)
    whole, first, second = Cadence(), Cadence(), Cadence()
    whole.add(slots, seconds, usable)
    first.add(slots[:cut], seconds[:cut], usable[:cut])
    second.restore(first.save())
    second.add(slots[cut:], seconds[cut:], usable[cut:])
    assert second.save()["cadence"].tobytes() == whole.save()["cadence"].tobytes()
