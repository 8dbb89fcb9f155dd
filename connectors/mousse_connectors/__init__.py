"""Bytes in and out: Kafka, files, message formats and the Arrow schemas. Not a public API."""
