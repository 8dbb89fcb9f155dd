"""The fourth stage: changes become incidents, which are followed until they end.

The detector soon learns a new level, so it cannot tell whether an entity is still broken. The
`tracker` therefore fixes a `normal` range for each feature that moved, helped by the entity's
`recent` rows, and `following` holds every later row against it.
"""
