"""Helpers of the tests. Nothing here calls the code that it is there to check."""
