"""A cause is the one value that accounts for most of a move, if there is one."""

import numpy as np
import pyarrow as pa
import pytest

from bytewax_mousse.display.groups import IncidentIndex
from bytewax_mousse.display.sentences import what_happened
from bytewax_mousse.partition.counts.layout import TEST
from bytewax_mousse.partition.counts.tally import MOST_SLICES
from mousse_core.simulate.payments import PaymentFault, acquirer
from tests.pipeline.counts.ledgers import RECIPE, at, minute, watch

NOON = at(3, 14)


def during_the_fault(*faults, merchants=1, seed=0, **settings):
    payments = acquirer(4, merchants, faults, seed=seed)
    heard = watch(payments, **RECIPE | settings)
    return heard, [each for each in heard.incidents if NOON <= minute(each["time"]) < NOON + 300]


@pytest.mark.parametrize(
    ("field", "value"), [("issuer", "bank-04"), ("country", "NL"), ("channel", "online")]
)
def test_declines_in_one_slice_name_it(field, value):
    _, (incident,) = during_the_fault(PaymentFault("declines", field, value, NOON, 60, 0.8))
    assert incident["cause"] == f"{field}={value}"
    assert what_happened(incident).startswith(f"approval{{{field}={value}}} ")
    assert "; mostly do_not_honor" in what_happened(incident)


@pytest.mark.parametrize("seed", range(4))
def test_declines_in_all_slices_name_none_however_large_one_is(seed):
    fault = PaymentFault("declines", "merchant", "shop-01", NOON, 120, 0.25)
    heard, (incident,) = during_the_fault(fault, seed=seed)
    assert {
        each["cause"] for each in heard.records("incidents") if each["id"] == incident["id"]
    } == {None}


def test_a_fall_in_volume_names_the_slice_that_has_gone():
    _, (incident,) = during_the_fault(PaymentFault("stop", "country", "NL", NOON, 60))
    assert (incident["kind"], incident["cause"]) == ("volume", "country=NL")
    assert what_happened(incident).endswith("expected; mostly country NL")
    _, (incident,) = during_the_fault(PaymentFault("stop", "merchant", "shop-01", NOON, 60, 0.7))
    assert (incident["kind"], incident["cause"]) == ("volume", None)


def test_incidents_with_one_cause_form_one_group_with_the_issuers_own():
    fault = PaymentFault("declines", "issuer", "bank-02", NOON, 60, 0.95, "timeout")
    heard, incidents = during_the_fault(fault, merchants=6)
    index = heard.index()
    (group,) = {index.group_of(each) for each in incidents}
    assert len(group.members) >= 5
    counts = [each["counts"][0] for each in incidents]
    seen, whole = (sum(each[name] for each in counts) for name in ("numerator", "denominator"))
    assert group.title().startswith(f"issuer bank-02: approval {seen / whole:.0%} ({seen:.0f} of ")
    assert f" at {len(group.members)} entities since " in group.title()

    view = {"entity": ("issuer",), "entity_prefix": "issuer=", "explain_by": ()}
    issuers, (own,) = during_the_fault(fault, merchants=6, **view)
    both = pa.Table.from_batches(each.incidents for it in (heard, issuers) for each in it.outputs)
    for order in ("ascending", "descending"):
        index = IncidentIndex()
        for record in both.sort_by([("offset", "ascending"), ("entity", order)]).to_batches(1):
            index.add(record)
            index.groups()
        assert {index.group_of(each) for each in incidents} == {index.group_of(own)}


def test_a_field_with_many_values_takes_bounded_memory_and_keeps_the_common_ones():
    payments = acquirer(4, 1, [PaymentFault("declines", "issuer", "bank-01", NOON, 60, 0.8)])
    rare = np.flatnonzero(payments["issuer"] != "bank-01")
    payments["issuer"][rare] = [f"{'é' * 60}{each}" for each in rare]
    heard = watch(payments, **RECIPE | {"explain_by": ("issuer",)})
    assert [each["cause"] for each in heard.pages] == ["issuer=bank-01"]
    record = heard.processor.spillable_parts()["counts"].spill().record(0)
    assert len(record) < 3.5 * MOST_SLICES * TEST.itemsize
