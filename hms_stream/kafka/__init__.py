"""Learn from a Kafka topic, so that each record affects its model exactly once."""

from hms_stream.kafka.consumer import HMSConsumer

__all__ = ["HMSConsumer"]
