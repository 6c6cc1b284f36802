"""A hash of everything that shapes a model, by which a resumed build knows its own work."""

from __future__ import annotations

import contextlib
import pickle
import sys
from pathlib import Path

import numpy as np
import xxhash

from svo.builders.scratch.columns import Columns
from svo.builders.scratch.files import bytes_of
from svo.builders.sources.materials import ImageFile, Material


class Digest:
    """Hashes content rather than names or dates, so that an input may be moved or copied."""

    def __init__(self) -> None:
        self._hash = xxhash.xxh3_128()
        self._images: dict[ImageFile, int] = {}

    def add_values(self, *values: object) -> None:
        self._hash.update(repr(values).encode())

    def add_file(self, path: Path, offset: int = 0, length: int = sys.maxsize) -> None:
        with open(path, "rb") as file:
            file.seek(offset)
            while block := file.read(min(length, 1 << 20)):
                self._hash.update(block)
                length -= len(block)

    def add_object(self, plugin: object) -> None:
        """Add a plug-in's state. One that cannot be pickled is known only by its bounds."""
        with contextlib.suppress(Exception):
            self._hash.update(pickle.dumps(plugin))

    def add_columns(self, columns: Columns) -> None:
        for name, column in sorted(columns.items()):
            self.add_values(name, column.dtype.str, column.shape)
            self._hash.update(bytes_of(np.ascontiguousarray(column)))

    def add_material(self, material: Material) -> None:
        self.add_values(material.color, material.wrap, material.cutoff, material.plain_color)
        self.add_values(material.is_nearest, material.emission is None, material.metal is None)
        for layer in filter(None, (material.emission, material.metal)):
            self.add_material(layer)
        if material.texture:
            for image in (material.texture.color, material.texture.opacity):
                if image and image not in self._images:
                    self._images[image] = len(self._images)
                    self.add_file(image.path, image.offset, image.length)
                self.add_values(image and self._images[image])

    def __str__(self) -> str:
        return self._hash.hexdigest()
