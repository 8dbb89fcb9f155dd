"""Apache Kafka for the tests."""
