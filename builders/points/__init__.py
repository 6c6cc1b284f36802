"""The treelet builder for points."""
