"""From a file, as an app or a logger saved it, to timed samples."""
