"""The state folder, and the snapshots in it."""
