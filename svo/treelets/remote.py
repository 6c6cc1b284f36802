"""A model at a URL, read in ranges through fsspec."""

from __future__ import annotations

import asyncio
import re
from collections.abc import Sequence
from typing import Any

from svo.errors import ModelError, SvoError, optional_import, reason
from svo.treelets.container import HEADER_BYTES

IN_FLIGHT = 16
RETRY_SECONDS = 0.05, 0.2, 0.5, 1, 2, 4
SILENCE_SECONDS = 15
_PASSING_STATUSES = 408, 425, 429, 500, 502, 503, 504
_LASTING = SvoError, FileNotFoundError, PermissionError, IsADirectoryError, ValueError


class RemoteFile:
    merge_gap = 16 << 10  # a few milliseconds on a slow line, against a round trip
    batch_bytes = 8 << 20

    def __init__(self, url: str) -> None:
        self.name, self.size = url, -1
        self._is_http, self._closed = url.lower().startswith(("http://", "https://")), False
        fsspec = optional_import("fsspec", "remote", f"{url}: a URL")
        self._asyn = optional_import("fsspec.asyn", "remote", f"{url}: a URL")
        settings: dict[str, Any] = {}
        if self._is_http:
            self._aiohttp = optional_import("aiohttp", "remote", f"{url}: a URL")
            settings = {"client_kwargs": {"trust_env": True}}
        try:
            self._system, self._path = fsspec.core.url_to_fs(url, **settings)
            if not self._is_http:
                self.size = self._system.size(self._path)
        except Exception as error:  # each of fsspec's back ends has its own kinds
            cause = "it was not found" if isinstance(error, FileNotFoundError) else reason(error)
            raise ModelError(f"{url}: cannot open: {cause}") from error
        (self._header,) = self._fetch([(0, HEADER_BYTES)]) if self.size else [b""]

    def read(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        """The header is a digest of the whole model. It rides along to show any change."""
        if all(end <= len(self._header) for _, end in ranges):
            return [self._header[start:end] for start, end in ranges]
        *blocks, header = self._fetch([*ranges, (0, HEADER_BYTES)])
        if header != self._header:
            raise self._changed()
        return blocks

    def close(self) -> None:
        self._closed = True

    def _changed(self) -> ModelError:
        return ModelError(f"{self.name}: the file has changed since it was opened; open it again")

    def _fetch(self, ranges: list[tuple[int, int]]) -> list[bytes]:
        async def fetch_all() -> list[bytes]:
            slots = asyncio.Semaphore(IN_FLIGHT)
            tasks = [asyncio.ensure_future(self._retried(*each, slots)) for each in ranges]
            try:
                return await asyncio.gather(*tasks)
            finally:
                for task in tasks:
                    task.cancel()

        return self._asyn.sync(self._asyn.get_loop(), fetch_all)

    async def _retried(self, start: int, end: int, slots: asyncio.Semaphore) -> bytes:
        async with slots:
            pauses = list(RETRY_SECONDS)
            while not self._closed:
                try:
                    data = await (self._get if self._is_http else self._cat)(start, end)
                    if len(data) != min(end, self.size) - start:
                        raise OSError("the answer was cut short")
                except SvoError:
                    raise
                except Exception as error:
                    if isinstance(error, _LASTING) or not pauses:
                        raise ModelError(f"{self.name}: cannot read: {reason(error)}") from error
                    await asyncio.sleep(pauses.pop(0))
                else:
                    return data
        raise ModelError(f"{self.name}: the model is closed")

    async def _cat(self, start: int, end: int) -> bytes:
        data = await asyncio.to_thread(self._system.cat_file, self._path, start, end)
        if len(data) < min(end, self.size) - start:
            self._system.invalidate_cache()
            if await asyncio.to_thread(self._system.size, self._path) != self.size:
                raise self._changed()
        return data

    async def _get(self, start: int, end: int) -> bytes:
        """fsspec's `cat_file` would take a whole file for a range, so use its HTTP client."""
        session = await self._system.set_session()
        headers = {"Range": f"bytes={start}-{end - 1}", "Accept-Encoding": "identity"}
        timeout = self._aiohttp.ClientTimeout(
            sock_connect=SILENCE_SECONDS, sock_read=SILENCE_SECONDS
        )
        async with session.get(
            self._path, headers=headers, timeout=timeout, auto_decompress=False
        ) as answer:
            status = f"the server answered {answer.status} {answer.reason}"
            if answer.status in _PASSING_STATUSES:
                raise OSError(status)
            if answer.status == 416:
                raise (
                    self._changed()
                    if self.size > 0
                    else ModelError(f"{self.name}: the file is empty")
                )
            if answer.status >= 300:
                raise ModelError(f"{self.name}: {status}")
            given = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", answer.headers.get("Content-Range", ""))
            if answer.status != 206 or not given or int(given[1]) != start:
                raise ModelError(
                    f"{self.name}: the server ignores range requests, so the model cannot be "
                    "streamed; download it, or use a server that has them"
                )
            if self.size not in (-1, int(given[2])):
                raise self._changed()
            self.size = int(given[2])
            return await answer.content.readexactly(min(end, self.size) - start)
