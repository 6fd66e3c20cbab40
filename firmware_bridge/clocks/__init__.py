"""From packets, as and when they arrive, to samples on one even clock. Time is an argument."""
