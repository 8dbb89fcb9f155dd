"""The fourth stage: changes become incidents, which are followed until they end.

The detector soon learns a new level, so it cannot tell whether an entity is still broken. The
`tracker` therefore fixes a `normal` range for each feature that moved, helped by the entity's
`recent` rows. `row_scan` then compares every later row with that range, and rates its `severity`
against the entity's `long_run` ranges.
"""
