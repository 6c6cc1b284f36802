"""The material libraries of OBJ files: colour, emission and opacity, each with its map."""

from __future__ import annotations

import contextlib
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from svo.builders.readers.meshes.looks import Look, Looks, Map
from svo.builders.readers.text.lines import decode_name, read_lines
from svo.builders.sources.colors import to_bytes
from svo.builders.sources.materials import (
    BLACK,
    FAINTEST_GLASS,
    GREY,
    WHITE,
    Cutoff,
    Material,
    Rgba,
    Wrap,
    rgba_of,
)
from svo.builders.sources.reading import LFS_CAUSE, Reading, is_lfs_pointer
from svo.errors import InputError
from svo.treelets.attributes import LINEAR_FROM_BYTE

_OPTION = re.compile(
    r"-(?:(s|o|t|mm)((?:\s+[-+]?[\d.,]+(?:e[-+]?\d+)?(?=\s)){1,3})"
    r"|(blendu|blendv|boost|bm|cc|clamp|imfchan|texres|type)\s+(\S+))\s+",
    re.IGNORECASE,
)


class MappedMaterial(NamedTuple):
    """A material, and how texture coordinates are moved for it."""

    material: Material = GREY
    scale: tuple[float, float] = (1.0, 1.0)
    offset: tuple[float, float] = (0.0, 0.0)


@dataclass
class _Entry:
    library: Path
    statements: dict[str, tuple[int, str]] = field(default_factory=dict)  # line number, text


class Library:
    """The materials of an OBJ file. Textures are looked for only once a face uses them."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._entries: dict[str, _Entry] = {}
        self._looks = Looks(reading)
        self._parsed, self._complete = False, True

    def add(self, names: str) -> None:
        """Read the libraries of an `mtllib`: one name with spaces, or several names."""
        whole = self._reading.find(names)
        paths = [whole] if whole else [self._reading.find(name) for name in names.split()]
        if not any(paths):  # a model that was renamed together with its library
            paths = [self._reading.find(self._reading.path.with_suffix(".mtl").name)]
        if not all(paths):
            self._complete = False
            self._reading.warn(f"material library {names} was not found; its faces are grey")
        for path in filter(None, paths):
            if is_lfs_pointer(path):
                self._complete = False
                self._reading.warn(f"material library {path.name} {LFS_CAUSE}")
            self._parse(path)

    def _parse(self, path: Path) -> None:
        entry, self._parsed = _Entry(path), True
        for data, first, _ in read_lines(path):
            for number, line in enumerate(data.split(b"\n"), first):
                text = re.split(r"\s#(?:\s|$)", decode_name(line))[0]
                keyword, rest = [*text.strip().split(None, 1), "", ""][:2]
                if keyword.lower() == "newmtl":
                    entry = self._entries[" ".join(rest.split())] = _Entry(path)
                entry.statements[keyword.lower()] = number, rest

    def mapped(self, name: str, may_vanish: bool = True) -> MappedMaterial:
        name = " ".join(name.split())
        alike = (e for other, e in self._entries.items() if other.casefold() == name.casefold())
        entry = self._entries.get(name) or next(alike, None)
        if entry is None:
            if self._parsed and self._complete and name not in ("", "(null)", "None"):
                self._reading.warn(f"material {name} is not defined; its faces are grey")
            return MappedMaterial()
        (color, options), (opacity, opacity_options), (emitted, emission_options) = (
            self._map(entry, keyword) for keyword in ("map_kd", "map_d", "map_ke")
        )
        # Exporters write any Kd beside a texture, 0.8 or even 0, and mean the texture alone.
        plain = self._color(entry, "kd", is_spare=color is not None) or GREY.color
        emission = self._color(entry, "ke", is_spare=True) or BLACK.color
        emission = WHITE.color if emitted and emission == BLACK.color else emission
        is_invisible = may_vanish and not opacity and self._alpha(entry) < FAINTEST_GLASS
        look = Look(
            plain, color, WHITE.color, opacity, Cutoff.IF_HALF, is_invisible, emission, emitted
        )
        options = options or opacity_options or emission_options
        su, sv, *_ = *self._numbers(entry, "map_kd", options.get("s", "")), 1.0, 1.0
        ou, ov, *_ = *self._numbers(entry, "map_kd", options.get("o", "")), 0.0, 0.0
        return MappedMaterial(self._looks.material(look), (su, sv), (ou, ov))

    def _alpha(self, entry: _Entry) -> float:
        """Read `d`. `Tr` is left alone, for exporters do not agree on whether its 1 is opaque."""
        with contextlib.suppress(InputError, IndexError):
            return self._numbers(entry, "d", entry.statements.get("d", (0, ""))[1])[0]
        return 1.0

    def _color(self, entry: _Entry, keyword: str, is_spare: bool) -> Rgba | None:
        """Return a statement's colour, if it has one. A fault in a spare one is no error."""
        text = entry.statements.get(keyword, (0, ""))[1].split("#")[0]
        if not text or text.lower().startswith(("spectral", "xyz")):
            return None
        try:
            color = np.resize(self._numbers(entry, keyword, text), 3)
        except InputError:
            if is_spare:
                return None
            raise
        is_light = keyword == "ke"  # which may be brighter than white
        return rgba_of(LINEAR_FROM_BYTE[to_bytes(color, max(color.max(), 1) if is_light else None)])

    def _numbers(self, entry: _Entry, keyword: str, text: str) -> list[float]:
        try:
            return [float(number.replace(",", ".")) for number in text.split()]
        except ValueError:
            line = entry.statements.get(keyword, (0, ""))[0]
            raise InputError(
                f"{entry.library}: line {line}: {text[:40]!r} are not numbers"
            ) from None

    def _map(self, entry: _Entry, keyword: str) -> tuple[Map | None, dict[str, str]]:
        name, options = entry.statements.get(keyword, (0, ""))[1], {}
        while option := _OPTION.match(name):
            options[(option[1] or option[3]).lower()] = option[2] or option[4]
            name = name[option.end() :]
        wrap = Wrap.CLAMP if options.get("clamp", "").lower() == "on" else Wrap.REPEAT
        return Map(name, entry.library, (wrap, wrap)) if name else None, options
