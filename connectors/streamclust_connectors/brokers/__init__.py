"""Kafka, Redis Streams and MQTT as sources and sinks.

Each needs the install extra of its name. `broker` holds what they share, and the `_client` modules
wrap the third-party clients.
"""
