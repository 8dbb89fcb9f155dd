"""From records to observations: each entity's slot, its counters and its buckets."""
