"""What a transport does, and how it says what went wrong. No cause holds a secret."""

from __future__ import annotations

from typing import Protocol

IN_FLIGHT = 96  # requests at a time, for each thread that reads; aiohttp allows 100 in all


class Refusal(Exception):
    """A failure that another try would meet again."""


class Setback(Exception):
    """A failure that may pass. The server may have named the seconds to wait."""

    def __init__(self, cause: str, seconds: float = 0.0) -> None:
        super().__init__(cause)
        self.seconds = seconds


class SizeChanged(Exception):
    """The file's size is not what it was, or a range lies beyond its end."""


class Transport(Protocol):
    """One process's connection to one file. Its coroutines run on fsspec's event loop."""

    size: int | None  # known at the latest after the first fetch, if the server tells it at all

    async def fetch(self, start: int, end: int) -> bytes:
        """Try once to get a range. The result may be only its beginning."""

    async def close(self) -> None: ...
