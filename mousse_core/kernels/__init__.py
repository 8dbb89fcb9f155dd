"""The compiled path: everything that happens once per observation.

`step.advance` is the one entry point. A row is scaled (`scaling`, `presence`), and measured against
the tree (`tree`, `subset`), which starts in `warmup` and `planting` and learns in `trackers` and
`growth`. The paper's test is `published`. The default's is `calibrated`, which weighs:

    what is in plain sight       `envelope`, `sight`, `crowd`, `slow`
    what the tree cannot explain `modes`, `residuals`, `evidence`, `glr`

against the habits in `book`, by `thresholds`. `aftermath` keeps one change to one event.
Rows that come with a clock are also held against the `calendar`.

`model` and `row` name the memory that all of them work on, `lanes` is their vector language, and
`memories` holds the time scales that they share.
"""
