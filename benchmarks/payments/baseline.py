"""What a payments team might write in an afternoon: tail tests over trailing windows.

It learns each merchant's and each issuer's approval rate, and each merchant's volume by the hour,
from the first two weeks, which it knows to be clean. It then tests the third.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import binom, poisson

from mousse_core.simulate.payments import DAY, MONDAY

BUCKET, LEARNT_DAYS = 5, 14
_WINDOWS = (1, 3, 12, 36)  # Buckets: from 5 minutes to 3 hours.
_CHANCE = 1e-7
_RATE_SLACK, _VOLUME_SLACK = 0.95, 0.7  # It tests against these shares of what is usual.
_QUIET_BUCKETS = 12  # An alarm within so many of the last is the same page.


def pages(payments: dict[str, NDArray[Any]], days: int) -> Iterator[tuple[str, float]]:
    """Each page's merchant or issuer, and the minute at which its bucket has closed."""
    per_day, is_approved = DAY // BUCKET, payments["result"] == "approved"
    bucket = (payments["time"] - MONDAY) // np.timedelta64(BUCKET, "m")
    learnt = LEARNT_DAYS * per_day
    for field in ("merchant", "issuer"):
        for name in set(payments[field]):
            own = payments[field] == name
            counts = np.bincount(bucket[own], minlength=days * per_day)
            approved = np.bincount(bucket[own & is_approved], minlength=days * per_day)
            if not counts[:learnt].sum():
                learnt_rate = is_approved[bucket < learnt].mean()
            else:
                learnt_rate = approved[:learnt].sum() / counts[:learnt].sum()
            by_hour = counts[:learnt].reshape(-1, 7, 24, 60 // BUCKET).mean(axis=(0, 3))
            by_hour[:5] = by_hour[:5].mean(axis=0)  # Working days are alike.
            usual = np.resize(by_hour.repeat(60 // BUCKET), len(counts))
            alarms = np.zeros(len(counts), bool)
            for window in _WINDOWS:
                whole, part, expected = (_trailing(it, window) for it in (counts, approved, usual))
                alarms |= binom.cdf(part, whole, _RATE_SLACK * learnt_rate) < _CHANCE
                if field == "merchant":
                    alarms |= poisson.cdf(whole, _VOLUME_SLACK * expected) < _CHANCE
            times = learnt + np.flatnonzero(alarms[learnt:])
            for at in times[np.diff(times, prepend=0) > _QUIET_BUCKETS]:
                yield name, BUCKET * (at + 1) + 1


def _trailing(values: NDArray[Any], window: int) -> NDArray[Any]:
    return np.convolve(values, np.ones(window))[: len(values)]
