"""The state folder, the snapshots in it, and their copies in Kafka."""
