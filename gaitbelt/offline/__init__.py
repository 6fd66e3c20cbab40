"""Recordings through the engine, for `analyze` and `calibrate`. Internal."""
