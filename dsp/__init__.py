"""From samples to measures. No I/O, clock, thread or logging. Internal: use `gaitbelt`."""
