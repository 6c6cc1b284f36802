"""The files of a kernel's machine code. One that is damaged or unwritable counts as missing."""

from __future__ import annotations

import contextlib
import hashlib
import marshal
import os
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import xxhash

from svo.caches import cache_folder
from svo.machine_code.folders import fingerprint
from svo.machine_code.linking import MachineCode

_CHECKSUM_BYTES = 8


def key_of(signature: object) -> str:
    return xxhash.xxh3_64_hexdigest(str(signature).encode())


class CodeFiles:
    """A function has one file for each signature, which is named by a *key*."""

    def __init__(self, function: Callable[..., Any]) -> None:
        root = cache_folder()
        self.folder = root and root / f"kernels-{_machine()}" / fingerprint(function.__module__)
        self._prefix = f"{function.__qualname__}-"

    def load_all(self) -> dict[str, MachineCode]:
        try:
            names = os.listdir(self.folder) if self.folder else []
        except OSError:
            return {}
        keys = sorted(name[len(self._prefix) :] for name in names if name.startswith(self._prefix))
        return {key: code for key in keys if (code := self.load(key))}

    def load(self, key: str) -> MachineCode | None:
        try:
            data = (self.folder / (self._prefix + key)).read_bytes() if self.folder else b""
        except OSError:
            return None
        checksum, data = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
        is_whole = checksum == xxhash.xxh3_64_digest(data)
        return MachineCode(*marshal.loads(data)) if is_whole else None

    def save(self, key: str, code: MachineCode) -> None:
        """Write a file. Whoever reads it meanwhile finds it damaged, and waits for their turn."""
        data = marshal.dumps(tuple(code))
        if self.folder:
            with contextlib.suppress(OSError):
                self.folder.mkdir(parents=True, exist_ok=True)
                (self.folder / (self._prefix + key)).write_bytes(xxhash.xxh3_64_digest(data) + data)


@cache
def _machine() -> str:
    """Name all that machine code depends on, apart from its source."""
    facts = [sys.version, llvmlite.__version__, llvm.get_host_cpu_name()]
    with contextlib.suppress(RuntimeError):  # LLVM cannot tell on some processors
        facts.append(llvm.get_host_cpu_features().flatten())
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
