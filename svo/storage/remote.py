"""A model at a URL: many ranges at once, tried again when they fail, and all of the same file."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from svo.errors import ChangedError, ModelError, RemoteError, optional_import, reason
from svo.forks import PerProcess
from svo.storage.files import Signature, Storage
from svo.storage.transport import IN_FLIGHT, Refusal, Setback, SizeChanged, Transport
from svo.urls import protocols_of, public_name, without_secrets

RETRY_SECONDS = 0.05, 0.2, 0.5, 1, 2, 4
LONGEST_WAIT = 120  # seconds that a server may ask for
PATIENCE_SECONDS = 2  # without an answer, after which a viewer says so


class RemoteFile(Storage):
    is_remote = True
    merge_gap = 24 << 10  # a few milliseconds on a slow line, against a round trip
    spare_bytes = 16 << 10
    batch_bytes = 5 << 20

    def __init__(self, url: str, signature: Signature, options: Mapping[str, Any]) -> None:
        self.name, self.size = public_name(url), -1
        extra = "s3" if {"s3", "s3a"} & set(protocols_of(url)) else "remote"
        self._asyn = optional_import("fsspec.asyn", extra, f"{self.name}: a URL")
        self._header_bytes, self._closed = signature.header_bytes, False
        self._not_before = 0.0  # the end of a pause that the server has asked for
        self._waiting_since: float | None = None
        self._last_cause = ""
        self._transport = PerProcess(partial(_connect, url, dict(options), signature.magic))
        try:
            self._header = self._asyn.sync(self._asyn.get_loop(), self._fetch_header)
        except BaseException:
            self.close()
            raise
        self.size = (
            self._transport.get().size or signature.declared_size(self._header) or len(self._header)
        )

    @property
    def trouble(self) -> str | None:
        since = self._waiting_since
        if since is None or time.monotonic() - since < PATIENCE_SECONDS:
            return None
        return self._last_cause or "the server does not answer"

    def read(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        """Fetch the ranges. The header, a digest of the model, rides along to show any change."""
        if all(end <= len(self._header) for _, end in ranges):
            return [self._header[start:end] for start, end in ranges]
        if self._closed:
            raise ModelError(f"{self.name}: the model is closed")
        self._waiting_since = self._waiting_since or time.monotonic()
        transport, wanted = self._transport.get(), [*ranges, (0, self._header_bytes)]
        try:
            *blocks, header = self._asyn.sync(
                self._asyn.get_loop(), self._fetch_all, transport, wanted
            )
        except SizeChanged:
            if transport.size is None and self._has_same_header(transport):
                raise ModelError(f"{self.name}: the model is damaged: it is cut short") from None
            raise ChangedError.of(self.name) from None
        if header != self._header:
            raise ChangedError.of(self.name)
        return blocks

    def close(self) -> None:
        self._closed = True
        if transport := self._transport.existing():
            closing = asyncio.run_coroutine_threadsafe(transport.close(), self._asyn.get_loop())
            with contextlib.suppress(TimeoutError):
                closing.result(0.5)

    def _has_same_header(self, transport: Transport) -> bool:
        with contextlib.suppress(SizeChanged):
            header = self._asyn.sync(
                self._asyn.get_loop(), self._whole, transport, 0, self._header_bytes
            )
            return bool(header == self._header)
        return False

    async def _fetch_header(self) -> bytes:
        """Return the header, or the whole file if that is shorter."""
        transport, header = self._transport.get(), b""
        with contextlib.suppress(SizeChanged):
            while len(header) < (end := _at_most(self._header_bytes, transport.size)):
                header += await self._retried(transport, len(header), end)
        return header

    async def _fetch_all(self, transport: Transport, ranges: list[tuple[int, int]]) -> list[bytes]:
        blocks, left = [b""] * len(ranges), enumerate(ranges)

        async def work() -> None:
            for number, (start, end) in left:
                blocks[number] = await self._whole(transport, start, end)

        workers = [asyncio.ensure_future(work()) for _ in ranges[:IN_FLIGHT]]
        try:
            await asyncio.gather(*workers)
        finally:
            for worker in workers:
                worker.cancel()
        self._waiting_since = None
        return blocks

    async def _whole(self, transport: Transport, start: int, end: int) -> bytes:
        """Fetch a range, of which a server may send only a part at a time."""
        parts = []
        while start < end:
            parts.append(await self._retried(transport, start, end))
            start += len(parts[-1])
        return b"".join(parts)

    async def _retried(self, transport: Transport, start: int, end: int) -> bytes:
        pauses = list(RETRY_SECONDS)
        while True:
            while not self._closed and (rest := self._not_before - time.monotonic()) > 0:
                await asyncio.sleep(min(rest, 0.1))
            if self._closed:
                raise ModelError(f"{self.name}: the model is closed")
            try:
                data = await transport.fetch(start, end)
                if not 0 < len(data) <= end - start:
                    raise Setback("the answer has the wrong length")
            except Refusal as refusal:
                raise self._failure(str(refusal)) from None
            except Setback as setback:
                await self._pause_after(setback, pauses)
            else:
                self._waiting_since = self._waiting_since and time.monotonic()
                self._last_cause = ""
                return data

    async def _pause_after(self, setback: Setback, pauses: list[float]) -> None:
        if setback.seconds > LONGEST_WAIT:
            raise self._failure(f"{setback}, and asks to wait {setback.seconds:.0f} s") from None
        if not pauses:
            raise self._failure(str(setback)) from None
        self._last_cause = str(setback)
        self._not_before = max(self._not_before, time.monotonic() + setback.seconds)
        await asyncio.sleep(pauses.pop(0))

    def _failure(self, cause: str) -> RemoteError:
        self._last_cause = cause
        return RemoteError(f"{self.name}: cannot read: {cause}")


def _at_most(count: int, size: int | None) -> int:
    return count if size is None else min(count, size)


def _connect(url: str, options: dict[str, Any], magic: bytes) -> Transport:
    name = public_name(url)
    try:
        if protocols_of(url) in (["http"], ["https"]):
            optional_import("aiohttp", "remote", f"{name}: a URL")
            from svo.storage.http import HttpTransport

            return HttpTransport(url, options, magic)
        from svo.storage.stores import StoreTransport

        return StoreTransport(url, options)
    except (Refusal, ValueError) as error:
        raise RemoteError(f"{name}: cannot open: {without_secrets(reason(error), url)}") from None
