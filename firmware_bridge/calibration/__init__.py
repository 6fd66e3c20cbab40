"""A sensor's offset and gain, from the size of gravity in still poses."""
