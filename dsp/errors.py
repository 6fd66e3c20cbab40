"""The error that this package raises for its user to mend."""


class InputError(ValueError):
    """Samples or settings that cannot be analysed. The message names the cause and the remedy."""
