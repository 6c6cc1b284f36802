"""Which folder of the cache belongs to a function, and how processes take turns in it."""

from __future__ import annotations

import contextlib
import hashlib
import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

LOCK_SECONDS = 60  # after which a process gives up waiting for another, and compiles by itself

_IMPORT = re.compile(r"^from (svo[\w.]*) import", re.MULTILINE)


@cache
def fingerprint(module: str) -> str:
    """Name a module after its own source, and that of everything it imports from this package.

    numba notices a change only in the file that defines a function, although the machine code also
    holds what was inlined from other files.
    """
    source = Path(str(sys.modules[module].__file__)).read_text(encoding="utf-8")
    digest = hashlib.sha256(source.encode() + _compiler_source())
    if "from svo.jit import" in source or module.startswith("svo.treelets"):
        for name in _IMPORT.findall(source):
            if name in sys.modules and name != "svo":
                digest.update(fingerprint(name).encode())
    return digest.hexdigest()[:16]


@cache
def _compiler_source() -> bytes:
    """Digest the modules that write machine code, which a run from the cache never imports."""
    paths = (Path(__file__).with_name(name) for name in ("entries.py", "instructions.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).digest()


@contextlib.contextmanager
def turn(folder: Path | None, name: str) -> Iterator[None]:
    """Wait while another process compiles the function of this name. No failure is an error."""
    import filelock

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):
            if folder:
                path = folder / f"{name}.lock"
                stack.enter_context(filelock.FileLock(path, LOCK_SECONDS, thread_local=False))
        yield
