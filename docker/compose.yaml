# A broker, a simulated feed and the consumer: docker compose --file docker/compose.yaml up --build
name: hms-stream

x-hms-stream: &hms-stream
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  restart: on-failure
  depends_on:
    kafka:
      condition: service_healthy

services:
  kafka:
    image: apache/kafka:4.4.0
    ports:
      - 127.0.0.1:9092:9092
    volumes:
      - topics:/var/lib/kafka/data
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_NUM_PARTITIONS: 4
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092 --list
      interval: 10s
      timeout: 20s
      retries: 12

  feed:
    <<: *hms-stream
    entrypoint: [sh, -c]
    command:
      - >-
        python /opt/feed.py |
        hms-stream produce - --format jsonl --key turbine --rate 400
        --bootstrap-servers kafka:19092 --topic turbines

  consumer:
    <<: *hms-stream
    command: >-
      consume --bootstrap-servers kafka:19092 --topic turbines --group-id power
      --target power_kw --key turbine --state /state --from-beginning
      --output-topic turbines-forecasts --sample-topic turbines-sample
      --episode-topic turbines-episodes --dead-letter-topic turbines-dead-letters
      --metrics-host 0.0.0.0 --metrics-port 9108
    ports:
      - 127.0.0.1:9108:9108
    volumes:
      - state:/state
    stop_grace_period: 30s
    healthcheck:
      test: >-
        python -c "import urllib.request as web; web.urlopen('http://127.0.0.1:9108/health')"
      interval: 10s
      start_period: 30s

volumes:
  topics:
  state:
