"""The quiet streams that drills are staged on, each of shape (rows, features)."""

import zlib

import numpy as np
from scipy.signal import lfilter

DAY = 1440  # Rows are minutes.
WIDTHS = (1, 2, 3, 6, 16, 35, 90)


def generators(name, count, seed=0):
    """One for each trial, so that a trial stays the same when others are added."""
    return map(np.random.default_rng, ([seed, zlib.crc32(name.encode()), n] for n in range(count)))


def sluggish(values, inertia):
    """Each row keeps `inertia` of the one before, and the spread stays as it was."""
    gain, first = np.sqrt(1 - inertia**2), inertia * values[:1]
    return np.vstack([values[:1], lfilter([gain], [1, -inertia], values[1:], 0, first)[0]])


def gauges(rng, rows, at_least=1):
    """Spread 1 around 0. Up to three causes are shared, and some entities are sluggish."""
    width, causes = rng.choice([w for w in WIDTHS if w >= at_least]), rng.integers(4)
    mixing = np.vstack([np.eye(width), rng.normal(0, 0.8, (causes, width))])
    mixing /= np.linalg.norm(mixing, axis=0)
    values = rng.standard_normal((rows, width)) * np.diag(mixing)
    values += rng.standard_normal((rows, causes)) @ mixing[width:]
    return sluggish(values, rng.choice([0.0, 0.0, 0.4, 0.75]))


def measured(rng, values):
    """The same in units from milliseconds to gigabytes, and well above 0."""
    width = values.shape[1]
    return np.exp(rng.uniform(-7, 20, width)) * (values + rng.uniform(40, 200, width))


def lifetime(rng, least=200, most=6000):
    """An entity's age, as likely to be hundreds of rows as thousands."""
    return int(least * (most / least) ** rng.random())


def daylight(rng, days):
    """A site's load: a smooth hump each day, between a few hundredths at 03:00 and about 1."""
    phase = np.pi * (np.arange(days * DAY) / DAY - 1 / 8)
    humps = np.abs(np.sin(phase)) ** rng.uniform(2, 6)
    busyness = rng.uniform(0.85, 1.15, days + 1)[np.floor(phase / np.pi).astype(int) + 1]
    return rng.uniform(0.04, 0.08) + humps * busyness


def load(rng, rows):
    """A link's traffic, around 1. It has a daily cycle, and swells of a quarter of an hour."""
    tide = np.cos(2 * np.pi * (np.arange(rows) / DAY - rng.random()))
    return np.exp(0.4 * tide + 0.2 * sluggish(rng.standard_normal((rows, 1)), 0.94)[:, 0])


def requests(rng, load):
    """Counts of a web service's replies: 200, 304, 404, and the rare 500."""
    busiest = rng.uniform(600, 5000)
    rates = load[:, None] * [busiest, busiest / 6, busiest / 150, rng.uniform(0.02, 0.08)]
    return rng.poisson(rates).astype(float)


def clumped_counts(rng, rows, width):
    """Negative binomial counts, whose variance is up to some tens of times their mean."""
    mean, shape = np.exp(rng.uniform(0, 4.5, width)), rng.uniform(1.5, 8, width)
    return rng.poisson(rng.gamma(shape, mean / shape, (rows, width))).astype(float)


def switch(rng, rows, dwell):
    """0 or 1, for about `dwell` rows at a time."""
    return np.cumsum(rng.random(rows) < 1 / dwell) % 2.0
