"""Getting a command's process ready and ended sooner. The library never does this to its host."""

from __future__ import annotations

import atexit
import contextlib
import gc
import importlib
import os
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import cast

# New objects between collections. Later imports and numba's compiler make them by the million.
RARE_COLLECTIONS = 50_000


def import_command(name: str) -> ModuleType:
    # Nothing here does linear algebra large enough for threads, and idle ones spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if "numpy" in sys.modules:
        return importlib.import_module(f"svo.cli.{name}")
    # Else Python would search all objects for cycles as it ends, only to free them a moment early.
    atexit.register(gc.freeze)
    # Imports make many objects and no garbage; frozen, they cost later collections nothing either.
    gc.disable()
    try:
        return importlib.import_module(f"svo.cli.{name}")
    finally:
        gc.freeze()
        gc.set_threshold(RARE_COLLECTIONS)
        gc.enable()


@contextlib.contextmanager
def needless_imports_hidden(command: str) -> Iterator[None]:
    """Drawing needs no scipy. numba would spend a twentieth of a first run on importing it."""
    is_hidden = command in ("render", "view") and "scipy" not in sys.modules
    if is_hidden:
        sys.modules["scipy"] = cast(ModuleType, None)
    try:
        yield
    finally:
        if is_hidden:
            del sys.modules["scipy"]
