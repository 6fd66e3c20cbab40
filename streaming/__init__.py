"""The daemon: from samples to MQTT messages. Internal: use `gaitbelt`."""
