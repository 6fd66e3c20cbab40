"""The error that this package raises for its user to mend."""


class SourceError(ValueError):
    """A sensor or file that cannot be read. The message names the cause and the remedy."""
