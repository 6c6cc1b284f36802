"""Builders and generators that other packages announce through entry points."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from svo.builders.protocols import AttributeGenerator, TreeletBuilder
from svo.builders.readers.formats import BUILT_IN
from svo.errors import OptionError, SvoError, reason

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint, EntryPoints

BUILDERS = "svo.builders"
GENERATORS = "svo.attributes"


def builder_names() -> set[str]:
    return set(_announced(BUILDERS).names)


def check_builder_name(name: str | None) -> None:
    if name is not None and name not in BUILT_IN:
        known = [*BUILT_IN, *sorted(builder_names())]
        if name not in known:
            raise OptionError(f"there is no builder {name!r}; choose from {', '.join(known)}")


def find_builder(name: str | None, path: Path) -> Callable[[Path], TreeletBuilder] | None:
    """Return the plug-in of that name or, without a name, the one named like the extension."""
    for entry in _announced(BUILDERS).select(name=name or path.suffix.lower().lstrip(".")):
        return _load(entry)
    return None


def find_generator(name: str) -> AttributeGenerator | None:
    for entry in _announced(GENERATORS).select(name=name):
        return _load(entry)()
    return None


def forget_plugins() -> None:
    """Look for them anew, which reads all installed packages. Each build does so once."""
    _announced.cache_clear()


@cache
def _announced(group: str) -> EntryPoints:
    from importlib.metadata import entry_points  # slow to import, and most builds never ask

    return entry_points(group=group)


def _load(entry: EntryPoint) -> Any:
    try:
        return entry.load()
    except Exception as error:
        raise SvoError(f"the plug-in {entry.name} cannot be loaded: {reason(error)}") from error
