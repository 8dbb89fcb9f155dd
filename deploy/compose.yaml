# Everything on one machine: docker compose -f deploy/compose.yaml up
# Send to the topic `metrics` at localhost:9092. The dashboard is at http://localhost:8050, and
# Alertmanager at http://localhost:9093.
name: mousse

x-mousse: &mousse
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    MOUSSE_BROKERS: kafka:19092
    MOUSSE_TOPICS: metrics
    MOUSSE_NOTIFY_DASHBOARD_URL: http://localhost:8050/
  depends_on:
    topic:
      condition: service_completed_successfully
  restart: unless-stopped

services:
  kafka:
    image: apache/kafka:4.1.1
    environment:
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_NODE_ID: 1
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092 --list
      interval: 10s
      timeout: 30s
      retries: 12
    restart: unless-stopped

  topic:
    image: apache/kafka:4.1.1
    command: >
      /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092
      --create --if-not-exists --topic metrics --partitions 4
    depends_on:
      kafka:
        condition: service_healthy

  mousse:
    <<: *mousse
    command: [run]
    ports: ["127.0.0.1:9464:9464"]
    volumes: ["state:/var/lib/mousse"]
    stop_grace_period: 2m  # Time to drain and take a snapshot.

  dashboard:
    <<: *mousse
    command: [dashboard, --host, 0.0.0.0, --port, "8050"]
    ports: ["127.0.0.1:8050:8050"]

  notifier:
    <<: *mousse
    command: [notify, --alertmanager, "http://alertmanager:9093"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./alertmanager.yaml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager
    restart: unless-stopped

volumes:
  alertmanager:
  kafka:
  state:
