"""Range requests to a web server, as RFC 9110 defines them in sections 14, 15.4 and 10.2.3.

fsspec's own `cat_file` would download a whole file from a server that ignores ranges, and would
rewrite signed URLs. So only its session and its settings are used.
"""

from __future__ import annotations

import base64
import netrc
import os
import re
import time
from datetime import UTC
from email.utils import parsedate_to_datetime
from functools import lru_cache
from typing import Any
from urllib.parse import quote, unquote_to_bytes, urljoin, urlsplit
from urllib.request import getproxies

import aiohttp
import fsspec
from yarl import URL

from svo.errors import reason
from svo.storage.transport import Refusal, Setback, SizeChanged
from svo.urls import public_name, without_secrets

SILENCE_SECONDS = 15
MAX_REDIRECTS = 10
_REDIRECTS = 301, 302, 303, 307, 308
_PASSING_STATUSES = 408, 425, 429, 500, 502, 503, 504
_CONTENT_RANGE = re.compile(r"bytes[ =](\d+)-(\d+)/(\d+|\*)", re.IGNORECASE)
_UNSENDABLE = re.compile(r"""[^!-~]|["<>\\^`{|}]|%(?![0-9a-fA-F]{2})""")


class HttpTransport:
    """A file on a web server. One that starts with `magic` is trusted, however it is labelled."""

    def __init__(self, url: str, options: dict[str, Any], magic: bytes) -> None:
        self.size: int | None = None
        self._url = self._target = url  # the target is where the last redirect led
        self._magic = magic
        self._system = fsspec.filesystem("http", **options | {"skip_instance_cache": True})
        # aiohttp would read the environment anew for each request, which doubles its cost.
        has_proxy = bool(getproxies().keys() & {"http", "https"})
        self._session_options = {"trust_env": has_proxy, **self._system.client_kwargs}
        self._logins = {} if self._session_options["trust_env"] else _netrc_logins()
        self._request_options = {
            "timeout": self._session_options.get("timeout")
            or aiohttp.ClientTimeout(sock_connect=SILENCE_SECONDS, sock_read=SILENCE_SECONDS),
            **self._system.kwargs,
            "allow_redirects": False,
            "auto_decompress": False,
            "raise_for_status": False,
        }
        self._private_headers = self._take_private_headers()
        self._session: aiohttp.ClientSession | None = None

    async def fetch(self, start: int, end: int) -> bytes:
        if (target := self._target) != self._url:
            try:
                return await self._follow(target, start, end)
            except (Refusal, Setback, SizeChanged) as failure:
                if getattr(failure, "seconds", 0):
                    raise
                if self._target == target:  # its signature may have expired
                    self._target = self._url
        return await self._follow(self._url, start, end)

    async def close(self) -> None:
        if self._session:
            await self._session.close()

    def _take_private_headers(self) -> dict[str, str]:
        """Take the user's headers and password from the options, for only their host gets them."""
        headers: dict[str, str] = {}
        if "@" in (place := urlsplit(self._url).netloc):
            user, _, password = place.rpartition("@")[0].partition(":")
            headers["Authorization"] = _basic(unquote_to_bytes(f"{user}:{password}"))
        for options in (self._session_options, self._request_options):
            headers |= options.pop("headers", None) or {}
            if auth := options.pop("auth", None):
                headers["Authorization"] = auth.encode()
        return headers

    async def _follow(self, url: str, start: int, end: int) -> bytes:
        try:
            for _ in range(MAX_REDIRECTS + 1):
                async with await self._request(url, start, end) as answer:
                    if answer.status not in _REDIRECTS or "Location" not in answer.headers:
                        data = await self._body(answer, start, end)
                        self._target = url
                        return data
                    location = answer.headers["Location"]
                url = location if urlsplit(location).scheme else urljoin(url, location)
        except (aiohttp.ClientError, OSError, EOFError, ValueError) as error:
            is_lasting = isinstance(error, ValueError | aiohttp.NonHttpUrlClientError)
            kind = Refusal if is_lasting else Setback
            raise kind(without_secrets(without_secrets(_cause(error), url), self._url)) from None
        raise Refusal(f"the server redirects in a loop, or more than {MAX_REDIRECTS} times")

    async def _request(self, url: str, start: int, end: int) -> aiohttp.ClientResponse:
        if self._session is None:
            self._system.client_kwargs = self._session_options
            self._session = await self._system.set_session()
        assert self._session
        address = _as_written(url)
        headers = {"Range": f"bytes={start}-{end - 1}", "Accept-Encoding": "identity"}
        if not address.user and (
            login := self._logins.get(address.host, self._logins.get("default"))
        ):
            headers["Authorization"] = login
        if self._private_headers and _is_same_site(address, _as_written(self._url)):
            address, headers = address.with_user(None), headers | self._private_headers
        return await self._session.get(address, headers=headers, **self._request_options)

    async def _body(self, answer: aiohttp.ClientResponse, start: int, end: int) -> bytes:
        status = f"the server answered {answer.status} {answer.reason}"
        if answer.status in _PASSING_STATUSES:
            raise Setback(status, _seconds_asked_for(answer.headers.get("Retry-After", "")))
        if answer.status == 416 or (answer.status == 200 and answer.content_length == 0):
            raise SizeChanged
        if answer.status >= 300:
            raise Refusal(status)
        given = _CONTENT_RANGE.fullmatch(answer.headers.get("Content-Range", "").strip())
        if answer.status != 206 or not given or not int(given[1]) == start <= int(given[2]):
            self._check_labels(answer)
            raise Refusal(
                "the server ignores range requests, so the model cannot be streamed; download it, "
                "or use a server that has them"
            )
        size = self.size if given[3] == "*" else int(given[3])
        if self.size not in (None, size):
            self._check_labels(answer)
            raise SizeChanged
        data = await answer.content.readexactly(min(end, int(given[2]) + 1) - start)
        if start == 0 and not self._magic.startswith(data[: len(self._magic)]):
            self._check_labels(answer)
        self.size = size
        return data

    def _check_labels(self, answer: aiohttp.ClientResponse) -> None:
        """Name the cause of an answer that is not the file, if its headers show one."""
        if "html" in answer.content_type:
            sender = public_name(str(answer.url))
            is_elsewhere = sender != public_name(str(_as_written(self._url)))
            page = f"a web page ({sender})" if is_elsewhere else "a web page"
            raise Refusal(
                f"the server sent {page} in place of the file, "
                "perhaps to ask for a login; use a direct link or a signed URL"
            )
        if (encoding := answer.headers.get("Content-Encoding", "identity")) != "identity":
            raise Refusal(
                f"the server compresses the file (Content-Encoding: {encoding}), so ranges of it "
                "cannot be read; store and serve it as it is"
            )


@lru_cache(maxsize=16)
def _as_written(url: str) -> URL:
    """Keep path and query byte for byte, as signatures need. Escape only what cannot be sent."""
    parts = urlsplit(url)
    origin = URL(f"{parts.scheme}://{parts.netloc}")
    rest = parts.path + f"?{parts.query}" * bool(parts.query)
    escaped = _UNSENDABLE.sub(lambda found: quote(found[0], errors="surrogateescape"), rest)
    return URL(str(origin).rstrip("/") + escaped, encoded=True)


def _cause(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "the server does not answer"
    if isinstance(error, aiohttp.ClientConnectorError):
        return f"the server cannot be reached: {reason(error)}"
    return reason(error)


def _basic(pair: bytes) -> str:
    return f"Basic {base64.b64encode(pair).decode()}"


def _netrc_logins() -> dict[str | None, str]:
    """Return the `Authorization` header of each host in the user's netrc file."""
    try:
        hosts = netrc.netrc(os.environ.get("NETRC") or os.path.expanduser("~/.netrc")).hosts
    except (OSError, netrc.NetrcParseError):
        return {}
    return {
        host: _basic(f"{user or account}:{password}".encode())
        for host, (user, account, password) in hosts.items()
    }


def _is_same_site(address: URL, home: URL) -> bool:
    """Whether an address is on the server that the user named, or on its encrypted port."""
    is_upgrade = address.scheme == "https" and (address.port, home.port) == (443, 80)
    return address.origin() == home.origin() or (is_upgrade and address.host == home.host)


def _seconds_asked_for(retry_after: str) -> float:
    """Return the wait of a `Retry-After` header, which holds either seconds or a date."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    try:
        date = parsedate_to_datetime(retry_after)
    except ValueError:
        return 0.0
    return max(date.replace(tzinfo=date.tzinfo or UTC).timestamp() - time.time(), 0.0)
