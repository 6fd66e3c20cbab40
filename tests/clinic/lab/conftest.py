from tests.support.lab import cli

__all__ = ["cli"]
