"""The page and its WebSocket, served by aiohttp on a thread of its own.

Every address begins with a random secret, so the page's relative links carry it too. The server
has its three files in memory, and never touches the disk.
"""

from __future__ import annotations

import asyncio
import contextlib
import html
import logging
import secrets
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from functools import partial

from aiohttp import WSMsgType, web

from svo.errors import DisplayError, reason
from svo.viewer.web.app import WebApp, static_text
from svo.viewer.web.messages import MAX_MESSAGE_BYTES

HEARTBEAT_SECONDS = 30  # it finds the pages that have vanished, and keeps tunnels open
_QUIET = logging.Logger("svo", logging.CRITICAL)  # a malformed request is no news for the user
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def listen(host: str, ports: list[int]) -> socket.socket:
    """Return a socket that listens on the first of some ports that is free."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for port in ports:
        try:
            return socket.create_server((host, port), family=family)
        except (OSError, UnicodeError) as error:
            cause = reason(error).split(" (while")[0]
    raise DisplayError(
        f"cannot listen on {host}, port {port}: {cause}; try another --port or --host"
    )


@contextlib.contextmanager
def serving(app: WebApp, listener: socket.socket, title: str) -> Iterator[str]:
    """Serve the viewer while the block runs. Yield the secret path of its page."""
    site, loop = _Site(app, title), asyncio.new_event_loop()
    application = web.Application()
    application.router.add_get("/{path:.*}", site.answer)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.2, logger=_QUIET)
    thread = threading.Thread(target=loop.run_forever, name="svo server", daemon=True)
    thread.start()

    async def start() -> None:
        await runner.setup()
        await web.SockSite(runner, listener).start()

    try:
        asyncio.run_coroutine_threadsafe(start(), loop).result()
        yield site.root
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


class _Site:
    def __init__(self, app: WebApp, title: str) -> None:
        self.root, self._app = f"/{secrets.token_hex(16)}/", app
        page = static_text("page.html").replace("TITLE", html.escape(title))
        self._files = {
            "": (page.encode(errors="replace"), "text/html"),
            "viewer.js": (static_text("viewer.js", "page.js").encode(), "text/javascript"),
            "viewer.css": (static_text("viewer.css", "page.css").encode(), "text/css"),
        }

    async def answer(self, request: web.Request) -> web.StreamResponse:
        start, name = request.path[: len(self.root)], request.path[len(self.root) :]
        has_secret = secrets.compare_digest(start.encode(errors="replace"), self.root.encode())
        if not has_secret or _is_foreign(request):
            raise web.HTTPForbidden(text="Open the whole address that svo view has printed.")
        if name == "socket":
            return await self._converse(request)
        if name not in self._files:
            raise web.HTTPNotFound()
        body, kind = self._files[name]
        return web.Response(body=body, content_type=kind, charset="utf-8", headers=_HEADERS)

    async def _converse(self, request: web.Request) -> web.WebSocketResponse:
        line = web.WebSocketResponse(
            max_msg_size=MAX_MESSAGE_BYTES, compress=False, heartbeat=HEARTBEAT_SECONDS
        )
        await line.prepare(request)
        self._app.connect(id(line), partial(_send, line, asyncio.get_running_loop()))
        try:
            async for message in line:
                text = message.data if message.type == WSMsgType.TEXT else None
                if not self._app.receive(id(line), text):
                    break
        finally:
            self._app.disconnect(id(line))
        return line


def _is_foreign(request: web.Request) -> bool:
    """Whether another site's page has made a request. Programs other than browsers name none."""
    origin = request.headers.get("Origin")
    return origin not in (None, f"http://{request.host}", f"https://{request.host}")


def _send(line: web.WebSocketResponse, loop: asyncio.AbstractEventLoop, data: bytes) -> None:
    """Wait until the socket has taken a packet, so that none pile up. Either end may close."""
    with contextlib.suppress(ConnectionError, RuntimeError, CancelledError):
        asyncio.run_coroutine_threadsafe(line.send_bytes(data), loop).result()
