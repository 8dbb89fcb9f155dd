"""The compiled path: everything that happens once per observation.

`step.advance` is the one entry point. A row is scaled (`scaling`, `presence`), and measured against
the tree (`tree`, `subset`), which starts in `warmup` and `planting` and learns in `trackers` and
`growth`. The paper's test is `published`. The default one is `calibrated`, which draws on `modes`,
`views`, `evidence`, `calibration` and `aftermath`. Both use `glr`.

`model` and `row` name the memory that all of them work on, and `lanes` is their vector language.
"""
