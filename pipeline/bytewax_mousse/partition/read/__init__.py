"""From messages to records, each with an entity, a time and features."""
