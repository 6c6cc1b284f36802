"""Fuzz one of our parsers with atheris: `python tests/fuzz.py TARGET SECONDS`.

Any failure but a deliberate `SvoError` is a finding. numba's bounds checks are on, so a read past
an array is one too. The input that caused it is saved in the working folder.
"""

import linecache
import os
import sys
import tempfile
import warnings
from pathlib import Path

os.environ["NUMBA_BOUNDSCHECK"] = "1"

import atheris

from support.fuzzing import SEEDS, feed


def is_inlined(function):
    code = function.__code__
    return linecache.getline(code.co_filename, code.co_firstlineno).startswith("@inline")


if __name__ == "__main__":
    target, seconds = sys.argv[1:3]
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "corpus").mkdir()
        for number, seed in enumerate(SEEDS[target]()):
            (folder / "corpus" / str(number)).write_bytes(seed)
            feed(target, seed, folder)  # imports and compiles
        # Compiled functions give no coverage, and numba cannot compile instrumented ones.
        for module in [module for name, module in sys.modules.items() if name.startswith("svo.")]:
            owners = [module, *(v for v in vars(module).values() if isinstance(v, type))]
            for value in (v for owner in owners for v in vars(owner).values()):
                function = getattr(value, "__func__", value)
                is_own = type(function) is type(feed) and function.__module__ == module.__name__
                if is_own and not is_inlined(function):
                    atheris.instrument_func(function)
        limits = [
            f"-max_total_time={seconds}",
            "-timeout=60",
            "-rss_limit_mb=2048",
            "-max_len=4096",
        ]
        atheris.Setup(
            [sys.argv[0], str(folder / "corpus"), *limits], lambda data: feed(target, data, folder)
        )
        atheris.Fuzz()
