"""The frames a second that `svo view --web` delivers, and how soon a drag shows on a slow line.

Needs the `web` and `dev` extras, and Debian's chromium.
"""

from __future__ import annotations

import asyncio
import json
import struct
import threading
import time
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import websocket
from common import (
    HOTEL_VIEW,
    STANDARD_VIEW,
    Rows,
    bunny_model,
    folders,
    hotel_model,
    make_parser,
    print_table,
)

import svo
from support.browser import chromium, served
from svo.viewer.controls import Controls

SIZE = 1280, 720
BITS_PER_SECOND, DELAY_SECONDS = 10e6, 0.025  # each way
SECONDS = 4  # of each timed drag

# Notes the time from the next move of a drag until the page has drawn a frame that shows it.
WATCH = """() => {
  const stage = document.querySelector(".svo-stage"), pen = stage.firstChild.getContext("2d");
  const draw = pen.drawImage.bind(pen);
  stage.addEventListener("pointermove", (event) => (window.moved ??= event.timeStamp));
  pen.drawImage = (image, ...place) => {
    draw(image, ...place);
    const isWhole = image.height === stage.firstChild.height;
    if (window.moved && isWhole) window.latency ??= performance.now() - window.moved;
  };
}"""


def flags_of(camera: svo.Camera) -> list[object]:
    return ["--eye", *camera.eye, "--target", *camera.target, "--fov", camera.fov]


def cursor_at(seconds: float) -> float:
    """Return where a drag to and fro is, in widths of the picture."""
    return 0.05 * np.sin(np.pi * seconds)


def delivered_rate(address: str) -> float:
    """Drag without a pause, as a page that takes no time to decode."""
    line = websocket.create_connection(address.replace("http", "ws") + "socket", 300)
    press = ["cursor", 0, 0.5], ["button", "left", True, False, time.time()]
    for words in (["size", *SIZE, 1], ["key", "r", "r", True], *press):
        line.send(json.dumps(words))
    times: list[float] = []
    done, start = threading.Event(), time.perf_counter()

    def drag() -> None:
        while not done.wait(1 / 125):  # as often as a mouse reports
            line.send(json.dumps(["cursor", cursor_at(time.perf_counter() - start), 0.5]))

    (hand := threading.Thread(target=drag)).start()
    while time.perf_counter() < start + SECONDS:
        data = line.recv()
        line.send('["shown"]')
        if "size" in json.loads(data[4 : 4 + struct.unpack_from("<I", data)[0]]):
            times.append(time.perf_counter())
    done.set(), hand.join(), line.close()
    return (len(times) - 1) / (times[-1] - times[0])


def bare_rate(renderer: svo.Renderer, model: svo.Model, camera: svo.Camera) -> float:
    controls = Controls(camera, model.grid.voxel_size, np.array(model.bounds))
    start, frames = time.perf_counter(), 0
    while (seconds := time.perf_counter() - start) < SECONDS:
        controls.reset()
        controls.orbit(cursor_at(seconds) * SIZE[0] / SIZE[1], 0)
        renderer.frame(controls.camera)
        frames += 1
    return frames / seconds


def rates(path: Path, camera: svo.Camera) -> str:
    every_pixel = "--sampling", "full", "--target-ms", 0
    with (
        svo.open(path) as model,
        svo.Renderer(model, SIZE) as renderer,
        served(path, *flags_of(camera), *every_pixel) as server,
    ):
        turns = [
            (delivered_rate(server.address), bare_rate(renderer, model, camera)) for _ in range(4)
        ]
    web, bare = np.median(turns[1:], axis=0)
    return f"{web / bare:.2f} × ({web:.0f} against {bare:.0f} frames a second)"


def slow_line(port: int) -> int:
    """Pass connections on to a port as a slow line would, and return the port to connect to."""
    loop = asyncio.new_event_loop()

    async def carry(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        free = 0.0
        while data := await reader.read(8192):
            free = max(free, loop.time()) + 8 * len(data) / BITS_PER_SECOND
            loop.call_at(free + DELAY_SECONDS, writer.write, data)

    async def connect(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        back, forth = await asyncio.open_connection("127.0.0.1", port)
        await asyncio.gather(carry(reader, forth), carry(back, writer), return_exceptions=True)

    threading.Thread(target=loop.run_forever, daemon=True).start()
    starting = asyncio.start_server(connect, "127.0.0.1", 0)
    server = asyncio.run_coroutine_threadsafe(starting, loop).result()
    return server.sockets[0].getsockname()[1]


def latencies(path: Path, camera: svo.Camera) -> str:
    """Drag from rest, and while the exact picture is on its way. The settings are the defaults."""
    found: dict[str, list[float]] = {"at rest": [], "during the exact picture": []}
    with chromium() as browser, served(path, *flags_of(camera)) as server:
        address = urlsplit(server.address)
        page = browser.new_page(viewport={"width": 320 + SIZE[0], "height": SIZE[1]})
        page.set_default_timeout(300_000)
        page.goto(f"http://127.0.0.1:{slow_line(address.port or 0)}{address.path}")
        page.wait_for_selector("canvas[aria-busy=false]")
        page.evaluate(WATCH)
        page.mouse.move(900, 300), page.mouse.down()
        for number, when in enumerate([*found] * 12):
            page.get_by_text("converged").wait_for()
            if when == "at rest":
                page.wait_for_selector("canvas[aria-busy=false]")
            page.evaluate("window.moved = window.latency = null")
            page.mouse.move(910 + 10 * number, 300)
            while (latency := page.evaluate("window.latency")) is None:
                time.sleep(0.2)
            found[when].append(latency)
    return "; ".join(
        f"{when} {np.median(each):.0f} ms, at most {max(each):.0f}" for when, each in found.items()
    )


if __name__ == "__main__":
    with folders(make_parser(__doc__)) as where:
        table: Rows = []
        views = {
            "bunny": (bunny_model(where, 12), STANDARD_VIEW),
            "hotel": (hotel_model(where), HOTEL_VIEW),
        }
        for name, view in views.items():
            table.append((f"The {name}: frames over those of Renderer.frame", rates(*view)))
            table.append((f"The {name}: a drag on the slow line", latencies(*view)))
        print_table(table)
