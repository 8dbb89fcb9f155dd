"""The compiled path: everything that happens once per observation.

`step.advance` is the one entry point. It scales a row (`scaling`), finds and updates the nearest
subset (`tree`, `subset`, `trackers`), turns the row into evidence (`views`), and tests that
(`glr`, `calibration`). `model` names the state that all of them work on.
"""
