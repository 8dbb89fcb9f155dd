"""The state folder, the snapshots in it, and their changelog in Kafka.

A snapshot is what the manual calls a checkpoint. The code follows the settings, the metrics and the
saved state, which all say "snapshot".
"""
