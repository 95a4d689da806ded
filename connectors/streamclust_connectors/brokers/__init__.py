"""Kafka, Redis Streams and MQTT as sources and sinks. Each needs the extra of its name."""
