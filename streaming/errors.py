"""The error that this package raises for its user to mend."""


class DaemonError(ValueError):
    """A setting or state that stops the daemon. The message names the cause and the remedy."""
