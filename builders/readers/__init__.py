"""One reader for each file format. Each takes a `Reading` and returns a `Source`."""
