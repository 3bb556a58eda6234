"""MQTT: topics, messages, the publisher, the client and the embedded broker."""
