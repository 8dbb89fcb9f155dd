"""How long the default's running estimates remember, and how far one row may pull them."""

MEMORY = 1500.0
"""Rows behind a feature's size, scale and variance: so slow that a change is tested first."""

SHORT_MEMORY = 300.0
"""Rows behind what must follow the tree as it drifts: its common modes, and its usual fit."""

FAST_STEP = 0.2
"""The step of a mean that should catch up with a move within an envelope's length."""

SMOOTH_STEP = 0.05
"""The step of a mean that should average noise away, and still be near today's level."""

FORGETTING = 3.0
"""A young estimate steps by this over its count, to forget the errors of a younger model."""

FRESH_COUNT = 5.0
"""What starts afresh counts what it inherits as this many rows, so that it soon finds its own."""

FEW_ROWS = 8.0
"""Fewer values than this say nothing of a spread."""

YOUNG_ROWS = 24.0
"""A feature is tested from this many values on, with a margin of this over its count."""

OUTLYING = 3.0
"""A row pulls on a mean no harder than one this many spreads, or times, beyond it."""

GROWTH_LIMIT = 10.0
"""A row pulls on a variance or a size no harder than one this many times it."""

CLEARLY_MORE = 2.0
"""A move this many times another is not the same thing again."""

SMALL_SHARE = 0.25
"""This share of a width, a level or a number of features is the least that counts as a part."""
