"""From the checks' scores to one change.

`decision` proposes an alarm when a score passes its `thresholds`. Nothing is committed until the
`rules` have been applied: the user's limits, and the calendar's `schedule`.
"""
