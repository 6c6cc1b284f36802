"""Writing a result so that its path holds either the old file or the whole new one."""

from __future__ import annotations

import contextlib
import os
import platform
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from svo.errors import DiskError, OptionError, reason
from svo.interrupts import orderly_termination
from svo.sharing import replace

PathLike = str | os.PathLike[str]


def expanded(path: PathLike) -> str:
    """Replace a leading `~` by the home folder, unless a file or folder here has that name."""
    name = os.fspath(path)
    is_literal = not name.startswith("~") or os.path.lexists(Path(name).parts[0])
    return name if is_literal else os.path.expanduser(name)


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work is done, a path that cannot take the result."""
    path = Path(path)
    if path.is_dir():
        raise DiskError(f"{path}: cannot write: it is a folder")
    if not path.parent.is_dir():
        raise DiskError(f"{path}: cannot write: the folder {path.parent} does not exist")
    if path.exists():
        if not path.is_file():
            raise DiskError(f"{path}: cannot write: it is not a regular file")
        if any(os.path.exists(source) and path.samefile(source) for source in inputs):
            raise OptionError(f"{path}: the output would overwrite an input; choose another name")


def write_error(path: PathLike, error: OSError) -> DiskError:
    return DiskError(f"{path}: cannot write: {reason(error)}")


def make_folder(path: PathLike) -> None:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(path, error) from error


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Open a temporary file that takes the place of `path` if the block ends well."""
    with replacing_path(path) as temporary, open(temporary, "xb") as file:
        yield file


@contextlib.contextmanager
def replacing_path(path: PathLike) -> Iterator[Path]:
    """The same for a library that opens the file itself."""
    check_output(path)
    target = Path(os.path.realpath(path))
    tag = zlib.crc32(os.fsencode(f"{platform.node()}/{target.name}"))
    _remove_orphans(target.parent, f".{tag:08x}-")
    temporary = target.with_name(f".{tag:08x}-{os.getpid()}-{os.urandom(4).hex()}.tmp")
    with orderly_termination():
        try:
            yield temporary
            replace(temporary, target)
        except OSError as error:
            raise write_error(path, error) from error
        finally:
            with contextlib.suppress(OSError):
                temporary.unlink()


def _remove_orphans(folder: Path, start: str) -> None:
    """Delete the temporary files for the same result that killed processes have left."""
    with contextlib.suppress(OSError):
        for name in [name for name in os.listdir(folder) if name.startswith(start)]:
            import psutil

            owner = re.fullmatch(r"(\d{1,9})-[0-9a-f]{8}\.tmp", name.removeprefix(start))
            if owner and not psutil.pid_exists(int(owner[1])):
                (folder / name).unlink()
