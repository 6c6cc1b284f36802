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
FRAMES, STEP = 300, 0.003  # of a drag, in widths of the picture

# Notes the time from the next move of a drag until the page has drawn a frame that shows it.
WATCH = """() => {
  const stage = document.querySelector(".svo-stage"), pen = stage.firstChild.getContext("2d");
  const draw = pen.drawImage.bind(pen);
  stage.addEventListener("pointermove", (event) => event.buttons && (window.moved ??= event.timeStamp));
  pen.drawImage = (image, ...place) => {
    draw(image, ...place);
    const isWhole = image.height === stage.firstChild.height;
    if (window.moved && isWhole) window.latency ??= performance.now() - window.moved;
  };
}"""


def flags_of(camera: svo.Camera) -> list[object]:
    return ["--eye", *camera.eye, "--target", *camera.target, "--fov", camera.fov]


def delivered_rate(address: str) -> float:
    """Drag without a pause, as a page that takes no time to decode."""
    line = websocket.create_connection(address.replace("http", "ws") + "socket", 300)
    for words in (["size", *SIZE, 1], ["cursor", 0, 0.5], ["button", "left", True, False, 0]):
        line.send(json.dumps(words))
    times: list[float] = []
    done, start = threading.Event(), time.perf_counter()

    def drag() -> None:
        while not done.wait(1 / 125):  # as often as a mouse reports
            line.send(json.dumps(["cursor", (time.perf_counter() - start) * 60 * STEP, 0.5]))

    (hand := threading.Thread(target=drag)).start()
    while len(times) < FRAMES:
        data = line.recv()
        line.send('["shown"]')
        if "size" in json.loads(data[4 : 4 + struct.unpack_from("<I", data)[0]]):
            times.append(time.perf_counter())
    done.set(), hand.join(), line.close()
    return (FRAMES - 31) / (times[-1] - times[30])


def bare_rate(renderer: svo.Renderer, model: svo.Model, camera: svo.Camera) -> float:
    controls = Controls(camera, model.grid.voxel_size, np.array(model.bounds))
    times = [time.perf_counter()]
    for _ in range(FRAMES):
        renderer.frame(controls.camera)
        times.append(time.perf_counter())
        controls.orbit((times[-1] - times[-2]) * 60 * STEP * SIZE[0] / SIZE[1], 0)
    return (FRAMES - 30) / (times[-1] - times[30])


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

    server = loop.run_until_complete(asyncio.start_server(connect, "127.0.0.1", 0))
    threading.Thread(target=loop.run_forever, daemon=True).start()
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
