"""Everything the library raises or warns about on purpose."""

from __future__ import annotations

import importlib
import warnings
from typing import Any


class SvoError(Exception):
    """Base of all errors. The message is complete enough to show to a user as it is."""


class SvoWarning(UserWarning):
    """Something was dropped or replaced, and the work went on."""


class OptionError(SvoError, ValueError):
    """An argument that can never work, whatever the files hold."""


class InputError(SvoError):
    """A source file that cannot be converted."""


class ModelError(SvoError):
    """A model file that is missing, damaged or too new."""


class NotAModelError(ModelError):
    """Some other kind of file in place of a model."""


class DiskError(SvoError):
    """A result or a scratch file that cannot be written."""


class DeviceError(SvoError):
    """No usable OpenCL device."""


class DisplayError(SvoError):
    """No window can be opened."""


def warn(message: str) -> None:
    warnings.warn(message, SvoWarning, stacklevel=2)


def reason(error: BaseException) -> str:
    """The cause of a foreign exception in a few words, without errno or path."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return text.strip().splitlines()[0]


def optional_import(module: str, extra: str, purpose: str) -> Any:
    """Import a package of one of the extras, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise missing_extra(error.name or module, extra, purpose) from error


def missing_extra(package: str, extra: str, purpose: str) -> SvoError:
    return SvoError(f"{purpose} needs the package {package}; {install_advice(extra)}")


def install_advice(extra: str) -> str:
    """With svo-streamer installed, pip adds the extra to it and fetches nothing else by name."""
    return f'install it with: pip install "svo-streamer[{extra}]"'
