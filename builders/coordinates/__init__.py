"""Bringing the coordinates of every input into the model's system and unit."""
