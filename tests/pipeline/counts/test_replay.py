"""With counts too, the output is a function of the log."""

from functools import cache

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bytewax_mousse.partition.detect.pretrained import write_models
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings.calendar import CalendarSettings
from bytewax_mousse.settings.input import InputSettings
from mousse_core import Config
from mousse_core.simulate.payments import PaymentFault, acquirer
from tests.pipeline.counts.ledgers import RECIPE, as_batch, at, steady, times, watch

FAULTS = [
    PaymentFault("declines", "issuer", "bank-01", at(1, 14), 120, 0.9),
    PaymentFault("stop", "merchant", "shop-02", at(2, 13), 200),
    PaymentFault("card_testing", "merchant", "shop-04", at(2, 3), 20, 10),
    PaymentFault("declines", "merchant", "shop-01", at(2, 20), 300, 0.6),
]
MAPPINGS = [
    RECIPE | {"bucket": "15m"},
    RECIPE | {"bucket": "15m", "lateness": "40m", "silence": "1h", "expire_after": "10h"},
    RECIPE | {"bucket": "15m", "max_entities": 4, "max_categories": 2, "tags": ("channel",)},
    {"entity": ("merchant",), "rates": {"approval": "ok / total"}, "explain_by": ("issuer",)},
]


@cache
def unruly_payments():
    """Some are out of order, a few far so, and a few belong to passing merchants."""
    payments, rng = acquirer(3, 4, FAULTS, per_minute=1), np.random.default_rng(0)
    count = len(payments["time"])
    payments["time"] -= rng.exponential(40_000, count).astype(np.int64)
    payments["time"][rng.integers(count, size=4)] += np.array([-9, -1, 1, 400]) * 86_400_000
    payments["merchant"][rng.integers(count, size=6)] = list("abcdef")
    payments |= {"ok": 1.0 * (payments["result"] == "approved"), "total": np.ones(count)}
    return pa.RecordBatch.from_pydict(payments)


def everything(heard):
    return [repr(heard.records(name)) for name in ("residuals", "changes", "incidents")]


@cache
def uncut(mapping):
    return watch(unruly_payments(), arl=300, **MAPPINGS[mapping])


@pytest.mark.parametrize("mapping", range(len(MAPPINGS)))
@settings(max_examples=3)
@given(shares=st.lists(st.floats(0.01, 0.99), min_size=8, max_size=25), spills=st.booleans())
def test_batches_restarts_and_spills_change_nothing(mapping, shares, spills):
    stored = {}

    def restart(heard):
        for name, part in heard.processor.spillable_parts().items() if spills else ():
            spill = part.spill()
            stored.setdefault(name, {}).update({slot: spill.record(slot) for slot in spill.slots})
        heard.processor = Processor.from_bytes(heard.processor.to_bytes())
        for name, part in heard.processor.spillable_parts().items() if spills else ():
            part.use_spill_reader(lambda slots, own=stored[name]: map(own.get, slots))

    cuts = [int(share * len(unruly_payments())) for share in shares]
    heard = watch(unruly_payments(), cuts, restart, arl=300, **MAPPINGS[mapping])
    assert sum(bool(each["counts"]) for each in heard.incidents) >= 3
    assert everything(heard) == everything(uncut(mapping))


def test_an_entitys_rates_do_not_depend_on_its_neighbours():
    def own(heard):
        kept = ("time", "kind", "features", "counts", "cause")
        changes = (each for each in heard.changes if each["entity"] == "shop-01")
        return [[each[name] for name in kept] for each in changes]

    payments = acquirer(3, 4, FAULTS, per_minute=2)
    alone = {name: column[payments["merchant"] == "shop-01"] for name, column in payments.items()}
    assert own(watch(payments, **RECIPE)) == own(watch(alone, **RECIPE)) != []


def test_an_incident_of_a_rate_that_the_settings_have_lost_settles():
    heard, batch = uncut(3), as_batch(unruly_payments().slice(0, 1))
    still_open = {it["id"] for it in heard.incidents if it["counts"] and it["state"] == "open"}
    processor = Processor.from_bytes(
        heard.processor.to_bytes(), InputSettings(entity=("merchant",))
    )
    batch.offsets[:] = processor.next_offset
    ended = processor.process(batch).incidents.to_pylist()
    assert {each["id"] for each in ended if each["state"] == "settled"} >= still_open != set()


def test_a_saved_model_brings_its_forecast_and_a_template_only_its_rates(tmp_path):
    def after(start, payments):
        return {name: it[payments["time"] >= times(start)] for name, it in payments.items()}

    plain, path = RECIPE | {"explain_by": ()}, tmp_path / "models"
    write_models(path, Config(), watch(steady(3, at(3)), **plain).processor.models())
    calendar = CalendarSettings(models=(str(path),), start_from={"new": "shop"})
    halved = after(at(3), steady(lambda when: np.where(when < at(3, 2), 3, 1), at(3, 6), seed=1))
    assert not watch(halved, **plain).pages
    assert [each["kind"] for each in watch(halved, calendar=calendar, **plain).pages] == ["volume"]
    new = after(at(3), steady(1, at(3, 6), "new", approval=0.4))
    new["amount"] *= 10
    assert not watch(new, **plain).pages
    (page,) = watch(new, calendar=calendar, **plain).pages
    assert [each["name"] for each in page["features"]] == ["approval"]
