"""The payments of a card acquirer's merchants, one row for each.

Merchants differ in size, opening hours and prices. Their volume and their approval rate wander from
hour to hour, so neither is exactly Poisson or binomial.

>>> stop = PaymentFault("stop", "merchant", "shop-01", start=600, minutes=60)
>>> payments = acquirer(days=1, merchants=3, faults=[stop], seed=1)
>>> sorted(payments)
['amount', 'channel', 'country', 'issuer', 'merchant', 'result', 'time']
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

MONDAY = np.datetime64("2025-09-01T00:00", "ms")
DAY = 1440  # Minutes.

_ISSUERS = [f"bank-{number:02}" for number in range(1, 13)]
_COUNTRIES = {"NL": 0.72, "BE": 0.12, "DE": 0.09, "FR": 0.04, "US": 0.03}
_CHANNELS = ["in_person", "online", "in_app"]
_DECLINES = {
    "insufficient_funds": 0.5,
    "do_not_honor": 0.27,
    "wrong_cvv": 0.12,
    "expired_card": 0.08,
    "timeout": 0.03,
}
_SHOPS = 3  # Every third merchant opens at 09:00, closes at 20:00, and is closed on Sundays.
_VOLUME_WANDER, _APPROVAL_WANDER = 0.1, 0.12  # Of the log and of the log odds, in an hour.


class PaymentFault(NamedTuple):
    """Something that happens to the payments with one value of a field.

    | `what` | What happens | `size` |
    |---|---|---|
    | declines | Payments fail with `reason` | The share of them that does |
    | stop | Payments do not arrive | The share of them that does not |
    | sale | There are more payments | How many times as many |
    | card_testing | Tiny online payments pour in, and are declined | How many in a minute |
    | big_ticket | One payment is huge | Its amount |

    The last three are for a merchant. `start` is in minutes from the first Monday.
    """

    what: Literal["declines", "stop", "sale", "card_testing", "big_ticket"]
    field: str
    value: str
    start: int
    minutes: int
    size: float = 1.0
    reason: str = "do_not_honor"


def merchant_name(rank: int) -> str:
    """The largest merchant has rank 1."""
    return f"shop-{rank:02}"


def acquirer(
    days: int,
    merchants: int,
    faults: Sequence[PaymentFault] = (),
    *,
    per_minute: float = 8.0,
    approval: float = 0.9,
    seed: int = 0,
) -> dict[str, NDArray[Any]]:
    """Columns of payments in order of time.

    The largest merchant takes `per_minute` payments on average, and that of rank n an n-th of it.
    """
    rng, names = np.random.default_rng(seed), [merchant_name(1 + it) for it in range(merchants)]
    intensity, probes = (
        _intensity(rng, days, merchants) * per_minute,
        np.zeros((merchants, days * DAY)),
    )
    for fault in (each for each in faults if each.what in ("sale", "card_testing")):
        span = names.index(fault.value), slice(fault.start, fault.start + fault.minutes)
        if fault.what == "sale":
            intensity[span] *= fault.size
        else:
            probes[span] += fault.size
    counts = rng.poisson([intensity, probes])
    is_probe, merchant, minute = (np.repeat(each, counts[counts > 0]) for each in counts.nonzero())
    count, is_probe = len(minute), is_probe.astype(bool)

    sizes = 1 / np.arange(1, len(_ISSUERS) + 1)
    issuer = rng.choice(len(_ISSUERS), count, p=sizes / sizes.sum())
    odds = np.log(approval / (1 - approval)) + rng.normal(0, 0.15, merchants)[merchant]
    odds += rng.normal(0, 0.15, len(_ISSUERS))[issuer]
    odds += rng.normal(0, _APPROVAL_WANDER, (merchants, 24 * days))[merchant, minute // 60]
    results = np.array([*_DECLINES, "approved"], object)
    declines = rng.choice(len(_DECLINES), count, p=list(_DECLINES.values()))
    channel = (
        rng.random((count, 1)) > rng.dirichlet([2, 2, 1], merchants).cumsum(1)[merchant]
    ).sum(1)
    payments: dict[str, NDArray[Any]] = {
        "time": MONDAY + minute * 60_000 + rng.integers(60_000, size=count),
        "merchant": np.array(names, object)[merchant],
        "issuer": np.array(_ISSUERS, object)[issuer],
        "country": rng.choice(np.array(list(_COUNTRIES), object), count, p=[*_COUNTRIES.values()]),
        "channel": np.array(_CHANNELS, object)[np.where(is_probe, 1, channel.clip(max=2))],
        "result": results[np.where(rng.logistic(size=count) < odds, -1, declines)],
        "amount": rng.lognormal(rng.normal(3.2, 0.7, merchants)[merchant], 0.9).round(2),
    }
    payments["amount"][is_probe] = rng.uniform(0.1, 1.5, is_probe.sum()).round(2)
    payments["result"][is_probe & (rng.random(count) < 0.95)] = "wrong_cvv"
    kept = np.ones(count, bool)
    for fault in faults:
        is_hit = (minute >= fault.start) & (minute < fault.start + fault.minutes)
        rows = np.flatnonzero(is_hit)[payments[fault.field][is_hit] == fault.value]
        chosen = rows[rng.random(len(rows)) < fault.size]
        if fault.what == "declines":
            payments["result"][chosen] = fault.reason
        elif fault.what == "stop":
            kept[chosen] = False
        elif fault.what == "big_ticket":
            payments["amount"][rows[:1]] = fault.size
    order = np.flatnonzero(kept)[np.argsort(payments["time"][kept], kind="stable")]
    return {name: column[order] for name, column in payments.items()}


def _intensity(rng: np.random.Generator, days: int, merchants: int) -> NDArray[np.float64]:
    """Payments in each minute, with shape (merchants, minutes), where the largest averages 1."""
    minutes = np.arange(days * DAY)
    hour, weekday = minutes / 60 % 24, minutes // DAY % 7
    peak = rng.uniform(13, 18, (merchants, 1))
    shape = 0.05 + np.exp(2.2 * (np.cos((hour - peak) * np.pi / 12) - 1))
    is_shop = np.arange(1, merchants + 1)[:, None] % _SHOPS == 0
    shape *= ~is_shop | ((hour >= 9) & (hour < 20))
    shape /= shape.mean(axis=1, keepdims=True) * np.arange(1, merchants + 1)[:, None]
    shape *= np.where(weekday >= 5, rng.uniform(0.5, 1.5, (merchants, 1)), 1)
    shape *= ~is_shop | (weekday != 6)
    wander = rng.lognormal(0, _VOLUME_WANDER, (merchants, 24 * days))
    return np.asarray(shape * wander.repeat(60, axis=1))
