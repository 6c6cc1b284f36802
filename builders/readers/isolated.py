"""Running a native library in a process of its own, so that its crash on a bad file is an error.

The process is this module. It imports only the function that it is sent, and so starts quickly.
"""

from __future__ import annotations

import gc
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from svo.errors import SvoError

Result = TypeVar("Result")


class Refusal(Exception):
    """A cause that is fit to show as it is, after the file's name."""


def run_isolated(library: str, function: Callable[..., Result], *arguments: object) -> Result:
    """Call a module's function, and raise a `Refusal` if it fails. What it prints is dropped."""
    done = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=pickle.dumps((function, arguments)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )
    try:
        is_done, outcome = pickle.loads(done.stdout)
    except (EOFError, pickle.UnpicklingError):
        how = (
            signal.strsignal(-done.returncode)
            if done.returncode < 0
            else f"status {done.returncode}"
        )
        advice = "if other programs open the file, save it from one in another format"
        raise Refusal(f"{library} crashed on it ({how}); {advice}") from None
    if not is_done:
        raise outcome if isinstance(outcome, SvoError) else Refusal(outcome)
    return outcome


def _serve() -> None:
    gc.disable()  # ufbx miscounts references, and the collector would crash on those
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    function, arguments = pickle.load(sys.stdin.buffer)
    outcome: tuple[bool, Any]
    try:
        outcome = True, function(*arguments)
    except SvoError as error:
        outcome = False, error
    except MemoryError:
        outcome = False, "there is not enough memory to read it"
    except Exception as error:
        lines = [line.strip() for line in str(error).splitlines() if line.strip()]
        cause = lines[-1] if lines else type(error).__name__  # the lines before name C++ sources
        is_ours = type(error).__name__ == Refusal.__name__  # this module runs under another name
        outcome = False, cause if is_ours else f"cannot read: {cause}"
    pickle.dump(outcome, results, pickle.HIGHEST_PROTOCOL)
    results.flush()
    os._exit(0)  # some libraries crash while Python shuts down


if __name__ == "__main__":
    _serve()
