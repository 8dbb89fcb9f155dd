"""Prints two weeks of card payments, one JSON event to a line.

From day 10, one merchant's payments are often declined for a wrong security code, as when stolen
numbers are tried out. On day 12 one card is taken over: large online payments, from abroad.
"""

import json
from datetime import UTC, datetime, timedelta

import numpy as np

START, HOURS = datetime(2025, 3, 1, tzinfo=UTC), 14 * 24
MERCHANTS = ("bakery", "bookshop", "fuel", "games")
CARDS = [f"card-{number:02}" for number in range(40)]
RESULTS = ("approved", "insufficient_funds", "wrong_cvv")

CARD_TESTING = ("games", 10 * 24)
TAKEOVER = ("card-07", 12 * 24)


def payment(hour: int, rng: np.random.Generator) -> dict[str, object]:
    merchant = MERCHANTS[rng.integers(len(MERCHANTS))]
    attacked = merchant == CARD_TESTING[0] and hour >= CARD_TESTING[1]
    odds = (0.35, 0.05, 0.6) if attacked else (0.92, 0.06, 0.02)
    time = START + timedelta(hours=hour, seconds=int(rng.integers(3600)))
    return {
        "id": f"pay-{rng.integers(2**48):012x}",
        "time": time.isoformat(),
        "merchant": merchant,
        "card": CARDS[rng.integers(len(CARDS))],
        "amount": round(rng.lognormal(3, 0.4), 2),
        "result": RESULTS[rng.choice(len(RESULTS), p=odds)],
        "channel": "online" if rng.random() < 0.3 else "in_person",
        "country": "NL" if rng.random() < 0.95 else "BE",
    }


def fraud(hour: int, rng: np.random.Generator) -> dict[str, object]:
    stolen = {"card": TAKEOVER[0], "merchant": "gift-cards", "channel": "online", "country": "BR"}
    return payment(hour, rng) | stolen | {"amount": round(rng.uniform(300, 500), 2)}


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    for hour in range(HOURS):
        events = [payment(hour, rng) for _ in range(rng.poisson(120))]
        if 0 <= hour - TAKEOVER[1] < 6:
            events += [fraud(hour, rng) for _ in range(8)]
        for event in sorted(events, key=lambda event: str(event["time"])):
            print(json.dumps(event))
