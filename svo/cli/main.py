"""The `svo` command: every failure ends as one message and an exit status."""

from __future__ import annotations

import atexit
import gc
import glob
import os
import pkgutil
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from svo.cli.arguments import make_parser
from svo.errors import OptionError, SvoError, SvoWarning, reason
from svo.interrupts import interrupt_again, orderly_termination
from svo.progress import printable
from svo.urls import is_url, without_secrets

FAILED, BAD_USAGE, INTERRUPTED = 1, 2, 128 + signal.SIGINT
# New objects between collections. Later imports and numba's compiler make them by the million.
RARE_COLLECTIONS = 50_000


def main(argv: Sequence[str] | None = None) -> int:
    return guarded(partial(_run, make_parser().parse_args(argv)))


def guarded(job: Callable[[], None]) -> int:
    """Do a command's work, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):  # a name that the terminal cannot spell is no error
        getattr(stream, "reconfigure", lambda **_: None)(errors="backslashreplace")
    with orderly_termination(), warnings.catch_warnings():
        warnings.simplefilter("default" if sys.warnoptions else "ignore")
        warnings.simplefilter("always", SvoWarning)
        warnings.showwarning = _show_warning
        theirs, sys.unraisablehook = sys.unraisablehook, interrupt_again
        try:
            job()
            sys.stdout.flush()
        except SvoError as error:
            say(f"error: {error}")
            return BAD_USAGE if isinstance(error, OptionError) else FAILED
        except BrokenPipeError:  # as in `svo info MODEL | head -1`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return FAILED
        except (OSError, MemoryError) as error:
            name = getattr(error, "filename", None)
            say(f"error: {f'{name}: ' if name else ''}{reason(error)}")
            return FAILED
        except BaseException as error:
            if not _was_interrupt(error):
                raise
            say("interrupted" + "".join(f"; {note}" for note in getattr(error, "__notes__", ())))
            return INTERRUPTED
        finally:
            sys.unraisablehook = theirs
    return 0


def _run(arguments: Namespace) -> None:
    if "inputs" in arguments:
        arguments.inputs = [name for pattern in arguments.inputs for name in _matches(pattern)]
    command = _import_command(arguments.command)
    from svo.compiled.warm_up import on_first_compilation  # not before, for it loads numpy

    with on_first_compilation(_announce_compiling):
        command(arguments)


def _matches(pattern: str) -> list[str]:
    """Expand `*` and `?`, as no shell on Windows does."""
    if not {"*", "?"} & {*pattern} or os.path.lexists(pattern) or is_url(pattern):
        return [pattern]
    return sorted(glob.glob(os.path.expanduser(pattern).replace("[", "[[]"))) or [pattern]


def say(message: str) -> None:
    """Print a message without the secrets of URLs, and with control characters escaped."""
    clear_progress_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(f"{clear_progress_bar}svo: {without_secrets(printable(message))}", file=sys.stderr)


def _announce_compiling() -> None:
    say("compiling; later runs of this kind will start at once")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"warning: {message}")


def _was_interrupt(error: BaseException | None) -> bool:
    """Whether Ctrl-C caused an error. Extension modules wrap it while they import or compile."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def _import_command(name: str) -> Callable[[Namespace], None]:
    """Have the process start and end sooner. The library never does this to its host."""
    reads_model = name in ("info", "verify", "export")
    path = f"svo.cli.models:{name}" if reads_model else f"svo.cli.{name}:run"
    if "numpy" in sys.modules:  # a program has called `main`
        return pkgutil.resolve_name(path)
    # Nothing here does linear algebra large enough for threads, and idle ones spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYOPENCL_NO_CACHE", "1")  # it would save us nothing, and can be damaged
    # Else Python would search all objects for cycles as it ends, only to free them a moment early.
    atexit.register(gc.freeze)
    # Imports make many objects and no garbage; frozen, they cost later collections nothing either.
    gc.disable()
    try:
        return pkgutil.resolve_name(path)
    finally:
        gc.freeze()
        gc.set_threshold(RARE_COLLECTIONS)
        gc.enable()
