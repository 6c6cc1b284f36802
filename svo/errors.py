"""Everything the library raises or warns about on purpose."""

from __future__ import annotations

import contextlib
import importlib
import warnings
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from typing import Any


class SvoError(Exception):
    """The base of all errors. Its message is complete enough to show to a user as it is."""


class SvoWarning(UserWarning):
    """The category of all warnings. Something was dropped or replaced, and the work went on."""


class OptionError(SvoError, ValueError):
    """An argument that can never work, whatever the files hold."""


class InputError(SvoError):
    """A source file that cannot be converted."""


class NoGeometryError(InputError):
    """A sound file with nothing to build, such as a report. Beside others it is only left out."""


class ModelError(SvoError):
    """A model file that is missing, damaged or too new."""


class NotAModelError(ModelError):
    """A file of some other kind, given in place of a model."""


class RemoteError(ModelError):
    """A server that is away, or that does not hand out the model."""


class ChangedError(ModelError):
    """A model file that was overwritten while it was open."""

    @classmethod
    def of(cls, name: str, how: str = "") -> ChangedError:
        """Make the error for a file. `how` may add a clause."""
        return cls(f"{name}: the file has changed since it was opened{how}; open it again")


class DiskError(SvoError):
    """A result or a scratch file that cannot be written."""


class ClusterError(SvoError):
    """A Dask cluster cannot run the build."""


class DeviceError(SvoError):
    """There is no usable OpenCL device, or the one in use has failed."""


class DisplayError(SvoError):
    """No window can be opened."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_aliases: ContextVar[Mapping[str, str] | None] = ContextVar("aliases", default=None)


def warn(message: str) -> None:
    collected = _collected.get()
    if collected is None:
        warnings.warn(_with_aliases(message), SvoWarning, stacklevel=2)
    else:
        collected.append(_with_aliases(message))


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Keep this thread's warnings in a list, so that a task can send them back with its result."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


@contextlib.contextmanager
def aliased_paths() -> Iterator[dict[str, str]]:
    """Yield a table to fill with temporary paths, and the names that messages give them."""
    aliases: dict[str, str] = {}
    token = _aliases.set(aliases)
    try:
        yield aliases
    except SvoError as error:
        error.args = (_with_aliases(str(error)),)
        raise
    finally:
        _aliases.reset(token)


def _with_aliases(message: str) -> str:
    for path, alias in reversed([*(_aliases.get() or {}).items()]):
        message = message.replace(path, alias)
    return message


def reason(error: BaseException) -> str:
    """Return the cause of another library's exception in one line, without errno or path."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return text.strip().splitlines()[0]


def optional_import(module: str, extra: str, purpose: str) -> Any:
    """Import a package of one of the extras, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise missing_extra(error.name or module, extra, purpose) from error
    except (ImportError, OSError) as error:  # such as a DLL that it needs
        cause = f"is installed but does not load: {reason(error)}"
        raise SvoError(f"{purpose} needs the package {module}, which {cause}") from error


def missing_extra(package: str, extra: str, purpose: str) -> SvoError:
    advice = without_wheel(package) or install_advice(extra)
    return SvoError(f"{purpose} needs the package {package}; {advice}")


def without_wheel(module: str) -> str | None:
    """Say so if our requirements leave a module's package out on this system."""
    from importlib import metadata

    from packaging.requirements import Requirement

    name = {"pxr": "usd-core"}.get(top := module.partition(".")[0], top)
    own = [
        each
        for each in map(Requirement, metadata.requires("svo-streamer") or ())
        if each.name == name
    ]
    extras = metadata.metadata("svo-streamer").get_all("Provides-Extra") or ()
    if not own or any(not r.marker or r.marker.evaluate({"extra": e}) for r in own for e in extras):
        return None
    command = f'pip install "{name}{own[0].specifier}"'
    return f"it has no wheel for this system and Python; to compile it, run: {command}"


def install_advice(extra: str) -> str:
    """Return the pip command for an extra. With svo-streamer installed, it adds just that extra."""
    return f'install it with: pip install "svo-streamer[{extra}]"'
