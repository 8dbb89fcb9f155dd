"""The service against Apache Kafka: cost per message, latency, scale and recovery."""
