"""Turning inputs into a model: the build manager, treelet builders and attribute generators."""
