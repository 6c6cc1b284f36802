"""The streaming experiments behind `svo bench`, and their report."""
