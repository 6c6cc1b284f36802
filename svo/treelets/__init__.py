"""Treelets in a slot and in a file: layout, codec, reader, writer and verification."""
