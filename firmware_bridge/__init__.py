"""From a sensor or a file to timed samples. Internal: use `gaitbelt`."""
