"""MQTT: the embedded broker, the gateway's client, and a device's client."""
