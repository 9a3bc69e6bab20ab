"""Private: both ends of ZMQ and MQTT, and LSL markers."""
