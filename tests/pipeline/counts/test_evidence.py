"""The statistics against SciPy's, and how a rate is written."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2_contingency, power_divergence

from bytewax_mousse.display.sentences import percents, relation_words
from bytewax_mousse.partition.counts.evidence import deviance
from bytewax_mousse.partition.counts.layout import RATE, TEST, VOLUME
from bytewax_mousse.settings.input import InputSettings
from bytewax_mousse.settings.rates import is_one_of, parse_rate

COUNTS = st.integers(1, 10**6)


def window(kind, observed, trials, before, history):
    test = np.zeros(1, TEST)[0]
    test["kind"], test["observed"], test["trials"], test["history"] = (
        kind,
        observed,
        trials,
        history,
    )
    test["expected"] = before / history * trials
    return test


@given(st.integers(0, 10**6), COUNTS, COUNTS, COUNTS)
def test_a_rates_deviance_is_the_g_statistic_of_its_table(yes, no, yes_before, no_before):
    table = [[yes, no], [yes_before, no_before]]
    true = chi2_contingency(table, correction=False, lambda_="log-likelihood").statistic
    test = window(RATE, yes, yes + no, yes_before, yes_before + no_before)
    assert deviance(test, 0) == pytest.approx(true, rel=1e-6, abs=1e-6)


@given(st.integers(0, 10**6), COUNTS, st.integers(1, 100), st.integers(1, 1000))
def test_a_volumes_deviance_compares_two_poisson_samples(count, before, buckets, history):
    shares = np.array([buckets, history]) / (buckets + history)
    true = power_divergence([count, before], (count + before) * shares, lambda_=0).statistic
    assert deviance(window(VOLUME, count, buckets, before, history), 0) == pytest.approx(
        true, abs=1e-6
    )


@pytest.mark.parametrize(
    ("text", "series", "fits"),
    [
        ("errors / requests", "http.errors{code=500}", True),
        ("errors/requests", "errors", True),
        ("errors / requests", "errors_total", False),
        ('calls{code="5*", route=/pay} / calls', "calls{code=503,route=/pay}", True),
        ("calls{code=5*|429} / calls", "calls{code=429}", True),
        ("calls{code=5*} / calls", "calls{code=200}", False),
        ("/port/in-errors / /port/in-packets", "/port/in-errors{name=eth0}", True),
    ],
)
def test_a_numerator_adds_up_the_series_that_fit_it(text, series, fits):
    assert parse_rate("rate", text).operands[0].has_series(series) == fits


def test_a_share_counts_the_values_that_fit_it():
    rate = parse_rate("rate", "type = card/debit | Wallet*")
    found = [is_one_of(each, rate.values) for each in ("card/debit", "wallet_x", "card")]
    assert (rate.field, found) == ("type", [True, True, False])


@given(st.text("ab /={},*!", max_size=12))
def test_any_text_is_a_rate_or_a_clear_error(text):
    try:
        rate = parse_rate("rate", text)
    except ValueError as error:
        assert "such as" in str(error)  # noqa: PT017
    else:
        assert bool(rate.field and rate.values) != (len(rate.operands) == 2)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"rates": {"ok": "result=ok"}}, "needs events = true"),
        ({"rates": {"ok": "result!=ok"}}, "Write a share"),
        ({"rates": {"ok": "a / b / c"}}, "Write a share"),
        ({"explain_by": ("issuer",)}, "explain_by needs rates"),
        ({"rates": {"ok": "a / b"}, "usual_rates": {"okay": 0.9}}, "okay, which is not in rates"),
        ({"rates": {"ok": "a / b"}, "usual_rates": {"ok": 90}}, "from 0 to 1"),
    ],
)
def test_mistaken_settings_are_named(settings, words):
    with pytest.raises(ValueError, match=words):
        InputSettings(**settings)


def test_percentages_keep_the_digits_that_matter():
    pairs = (0.7, 0.9), (0.875, 0.901), (0.021, 0.0004), (0.9971, 0.99995), (0, 1)
    assert [" ".join(percents(*pair)) for pair in pairs] == [
        *("70% 90%", "87.5% 90.1%", "2% 0.04%", "99.7% 99.995%", "0% 100%")
    ]


def test_a_broken_relation_names_its_partners():
    out = {"name": "eth3.out", "observed": 93.0, "expected": 100.0}
    assert relation_words(out, ["eth3.in"]) == "eth3.out is 7% under what eth3.in predicts"
    assert relation_words(out | {"observed": -5}, ["a", "b", "c"]) == (
        "eth3.out is -5, where a, b and c predict 100"
    )
