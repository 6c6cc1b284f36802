"""The files beside a picture that put it on a map."""

from __future__ import annotations

from pathlib import Path


def world_file_of(path: Path) -> Path | None:
    """Return the `.tfw`, `.tifw` or `.wld` of a `.tif`, and the like for other pictures."""
    suffix = path.suffix.lower()
    endings = [f"{suffix[:2]}{suffix[-1:]}w", f"{suffix}w", ".wld"] if suffix else [".wld"]
    names = (path.with_suffix(case(ending)) for ending in endings for case in (str, str.upper))
    return next(filter(Path.is_file, names), None)


def has_georeference(path: Path) -> bool:
    return bool(world_file_of(path)) or path.with_name(f"{path.name}.aux.xml").is_file()
