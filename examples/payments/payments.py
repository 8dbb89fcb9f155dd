"""Prints four days of a simulated acquirer's payments, one JSON event to a line.

All that goes wrong does so on the last day, a Thursday. A sale and one huge payment are harmless.
"""

import json

import numpy as np

from mousse_core.simulate.payments import DAY, MONDAY, PaymentFault, acquirer


def thursday(hour: float) -> int:
    return round(3 * DAY + 60 * hour)


FAULTS = [
    PaymentFault("card_testing", "merchant", "shop-05", thursday(3), 15, 20),
    PaymentFault("sale", "merchant", "shop-04", thursday(9), 180, 3),
    PaymentFault("declines", "merchant", "shop-01", thursday(11), 90, 0.22),
    PaymentFault("big_ticket", "merchant", "shop-05", thursday(12), 60, 9500),
    PaymentFault("declines", "issuer", "bank-03", thursday(15), 45, 0.95, "timeout"),
    PaymentFault("stop", "merchant", "shop-02", thursday(18), 120),
]

if __name__ == "__main__":
    payments = acquirer(days=4, merchants=5, faults=FAULTS, per_minute=5)
    count, rng = len(payments["time"]), np.random.default_rng(0)
    payments["card"] = np.array([f"card-{each:03}" for each in rng.integers(500, size=count)])
    # In the evening one card is taken over: large payments, from abroad.
    evening = np.flatnonzero(payments["time"] >= MONDAY + thursday(21) * 60_000)[:200:25]
    for field, value in {"card": "card-007", "country": "BR", "amount": 900.0}.items():
        payments[field][evening] = value
    payments["time"] = np.datetime_as_string(payments["time"], timezone="UTC")
    for values in zip(*(column.tolist() for column in payments.values()), strict=True):
        print(json.dumps(dict(zip(payments, values, strict=True))))
