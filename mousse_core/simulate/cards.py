"""A card account: one row of 31 features for each purchase.

The holder has a few habits (the daily shop, a trip to town, an evening online), so the rows lie
near a few flat patches rather than in one cloud. It stands in for the identity-theft data of the
paper, which is not available.

>>> account = card_account(200, outlier_at=80, takeover_at=150, seed=1)
>>> [(change.row, change.what) for change in account.planted]
[(80, 'lone outlier'), (150, 'takeover')]
"""

from typing import NamedTuple

import numpy as np

from mousse_core.simulate.stream import Planted, Simulated, with_gaps


class _Feature(NamedTuple):
    """A log-normal feature, and the factors by which the two planted changes multiply it."""

    name: str
    typical: float
    spread: float
    outlier: float = 1.0
    takeover: float = 1.0


_FEATURES = (
    _Feature("amount_eur", 38, 0.45, outlier=40, takeover=5),
    _Feature("amount_vs_30d_mean", 1.0, 0.45, outlier=40, takeover=5),
    _Feature("basket.items", 6, 0.35),
    _Feature("basket.dearest_item_eur", 14, 0.45, outlier=90, takeover=8),
    _Feature("basket.discount_percent", 5, 0.4),
    _Feature("basket.shipping_eur", 4, 0.3, outlier=12),
    _Feature("velocity.minutes_since_last", 600, 0.5, takeover=0.05),
    _Feature("velocity.purchases_7d", 14, 0.15),
    _Feature("velocity.spend_24h_eur", 85, 0.35, outlier=18, takeover=7),
    _Feature("velocity.spend_7d_eur", 520, 0.2, outlier=4),
    _Feature("velocity.merchants_7d", 8, 0.15),
    _Feature("credit.used_percent", 22, 0.15, outlier=3),
    _Feature("credit.days_since_payment", 12, 0.3),
    _Feature("merchant.risk_score", 12, 0.3, takeover=3),
    _Feature("merchant.earlier_purchases", 25, 0.4, outlier=0.04, takeover=0.08),
    _Feature("merchant.mean_ticket_eur", 42, 0.35, outlier=20),
    _Feature("merchant.chargeback_percent", 0.3, 0.3),
    _Feature("merchant.age_days", 2400, 0.3),
    _Feature("place.km_from_home", 6, 0.45, takeover=60),
    _Feature("place.km_from_last", 5, 0.45),
    _Feature("place.km_billing_to_shipping", 2, 0.35, takeover=40),
    _Feature("place.local_hour", 15, 0.1, takeover=0.25),
    _Feature("device.age_days", 420, 0.2, takeover=0.01),
    _Feature("device.trust_score", 80, 0.04, takeover=0.5),
    _Feature("device.ip_risk_score", 8, 0.3, takeover=6),
    _Feature("device.round_trip_ms", 28, 0.2, takeover=5),
    _Feature("session.seconds", 310, 0.35, takeover=0.25),
    _Feature("session.pages", 9, 0.3),
    _Feature("session.keys_per_minute", 190, 0.1, takeover=1.6),
    _Feature("session.checkout_seconds", 45, 0.25),
    _Feature("authorisation_ms", 240, 0.15),
)
_HABIT_SHARES = (0.5, 0.3, 0.2)


def card_account(
    rows: int,
    *,
    outlier_at: int | None = None,
    takeover_at: int | None = None,
    gaps: float = 0.02,
    seed: int = 0,
) -> Simulated:
    """One account's purchases.

    At `outlier_at` the holder makes one very large purchase. From `takeover_at` on, somebody else
    uses the card: from another place and device, faster, and for more.
    """
    rng = np.random.default_rng(seed)
    width = len(_FEATURES)
    habit = rng.choice(len(_HABIT_SHARES), size=rows, p=_HABIT_SHARES)
    centres = rng.normal(0, 0.7, (len(_HABIT_SHARES), width))
    # Within a habit, purchases differ mostly in two ways that move many features at once.
    bases = rng.normal(0, 0.45, (len(_HABIT_SHARES), width, 2))
    within = np.einsum("rfk,rk->rf", bases[habit], rng.normal(size=(rows, 2)))
    deviation = centres[habit] + within + rng.normal(0, 0.3, (rows, width))
    names, typical, spread, outlier, takeover = zip(*_FEATURES, strict=True)
    values = np.array(typical) * np.exp(np.array(spread) * deviation)

    planted = []
    for what, row, length, factors in (
        ("lone outlier", outlier_at, 1, np.array(outlier)),
        ("takeover", takeover_at, rows, np.array(takeover)),
    ):
        if row is None:
            continue
        if not 0 <= row < rows:
            raise ValueError(f"the {what} at row {row} lies outside the {rows} rows")
        values[row : row + length] *= factors
        planted.append(Planted(row, tuple(np.flatnonzero(factors != 1).tolist()), what))
    planted.sort(key=lambda change: change.row)
    return Simulated(with_gaps(values, gaps, rng), list(names), planted)
