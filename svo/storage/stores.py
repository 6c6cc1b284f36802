"""Ranges from any of fsspec's file systems: object stores, archives, caches and chains of them."""

from __future__ import annotations

import asyncio
import contextlib
import errno
from typing import Any

import fsspec

from svo.errors import install_advice, reason
from svo.storage.transport import IN_FLIGHT, Refusal, Setback, SizeChanged
from svo.urls import protocols_of, without_secrets

_S3 = "s3", "s3a"
_EXTRAS = {"s3fs": "s3", "aiobotocore": "s3", "aiohttp": "remote"}
_LASTING = FileNotFoundError, PermissionError, IsADirectoryError, ValueError, TypeError


class StoreTransport:
    def __init__(self, url: str, options: dict[str, Any]) -> None:
        self._url = url
        self.size: int | None = None
        try:
            self._open_public_or_private(options)
        except ImportError as error:
            raise Refusal(_missing_back_end(error)) from None
        except Exception as error:  # each back end has its own kinds
            raise Refusal(self._cause(error)) from None

    async def fetch(self, start: int, end: int) -> bytes:
        try:
            data = await self._call("cat_file", start=start, end=end)
        except Exception as error:
            if getattr(error, "errno", None) == errno.EINVAL:  # as for a range beyond the end
                await self._check_size()
            kind = Refusal if isinstance(error, _LASTING) else Setback
            raise kind(self._cause(error)) from None
        if len(data) < end - start:
            await self._check_size()
        return data

    async def close(self) -> None:
        """Do nothing, for fsspec's file systems close their connections when they are freed."""

    def _open_public_or_private(self, options: dict[str, Any]) -> None:
        """Open the file. Where S3 finds no keys or refuses them, its bucket may still be public."""
        try:
            self._open(options, {})
        except Exception as error:
            is_denied = isinstance(error, PermissionError) or "Credentials" in type(error).__name__
            if is_denied and protocols_of(self._url)[-1] in _S3:
                with contextlib.suppress(Exception):
                    return self._open(options, {"anon": True})
            raise

    def _open(self, options: dict[str, Any], for_s3: dict[str, Any]) -> None:
        *outer, protocol = protocols_of(self._url)
        # An instance from fsspec's cache would bring listings that may be out of date.
        own: dict[str, Any] = {"skip_instance_cache": True}
        if protocol in _S3:
            own |= for_s3
            if "config_kwargs" not in fsspec.config.conf.get(protocol, {}):
                own["config_kwargs"] = {"max_pool_connections": IN_FLIGHT}
        elif protocol in ("http", "https"):
            own["encoded"] = self._url.isascii() and " " not in self._url
        settings = options | {protocol: own | options.get(protocol, {})} if outer else own | options
        self._system, self._path = fsspec.core.url_to_fs(self._url, **settings)
        info = self._system.info(self._path)
        if info.get("type") == "directory":
            raise IsADirectoryError("it is a folder")
        self.size = info.get("size")

    async def _call(self, method: str, **keywords: int) -> Any:
        # A cache around an asynchronous system passes its attributes on, so ask the class.
        if type(self._system).async_impl:
            return await getattr(self._system, f"_{method}")(self._path, **keywords)
        return await asyncio.to_thread(getattr(self._system, method), self._path, **keywords)

    async def _check_size(self) -> None:
        try:
            self._system.invalidate_cache()
            size = await self._call("size")
        except Exception as error:
            raise Setback(self._cause(error)) from None
        if size != self.size:
            raise SizeChanged

    def _cause(self, error: Exception) -> str:
        if isinstance(error, FileNotFoundError):
            return "it was not found"
        return without_secrets(reason(error), self._url)


def _missing_back_end(error: ImportError) -> str:
    module = getattr(error.__cause__ or error.__context__, "name", None) or error.name
    if not module:
        return reason(error)
    package = module.partition(".")[0]
    if package in _EXTRAS:
        return f"it needs the package {package}; {install_advice(_EXTRAS[package])}"
    return f"it needs the package {package}; install it with: pip install {package}"
