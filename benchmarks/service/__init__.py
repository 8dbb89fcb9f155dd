"""The service against Apache Kafka: cost per message, latency, scale, start and idle."""
