"""The cost of tags, counters, buckets and events."""
