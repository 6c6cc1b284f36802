"""Streaming the bunny from a slow web server and from S3, against the same from disk."""

from __future__ import annotations

import multiprocessing
import os
import time
from multiprocessing.connection import Connection
from pathlib import Path

import boto3
import numpy as np
from common import SIZE, STANDARD_VIEW, Rows, bunny_model, folders, make_parser, print_table

import svo
from support import services
from support.server import FileServer

DELAY = 0.03
FAR_VIEW = svo.Camera(eye=(9, 3, 9), target=(0, 0, 0))  # all round trips, and little work


def serve(path: Path, pipe: Connection) -> None:
    """Run the server. Answer each message with its counts since the one before."""
    with FileServer(path.read_bytes()) as server:
        server.delay = DELAY
        pipe.send(server.url)
        while pipe.recv():
            pipe.send((server.requests, server.sent))
            server.requests = server.sent = 0


def converge(path: str | Path, view: svo.Camera = STANDARD_VIEW) -> tuple[float, svo.Frame]:
    """Return the seconds from opening a model to its final picture, and that picture."""
    start = time.perf_counter()
    with svo.open(path) as model, svo.Renderer(model, SIZE) as renderer:
        frame = renderer.converge(view)
    assert frame.stats.converged
    return time.perf_counter() - start, frame


def slow_line(path: Path, name: str, view: svo.Camera) -> Rows:
    context = multiprocessing.get_context("spawn")
    pipe, theirs = context.Pipe()
    context.Process(target=serve, args=(path, theirs), daemon=True).start()
    url, turns = pipe.recv(), []
    for _ in range(8):
        local, remote = converge(path, view)[0], converge(url, view)[0]
        pipe.send(True)
        turns.append((remote / local, remote, local, *pipe.recv()))
    pipe.send(False)
    ratio, remote, local, requests, sent = np.median(turns[1:], axis=0)  # the first one imports
    share = sent / path.stat().st_size
    return [
        (
            (f"{name} over HTTP with 30 ms of delay"),
            (f"{ratio:.2f} × ({remote:.2f} against {local:.2f} s)"),
        ),
        (("What it fetches"), (f"{100 * share:.1f} % in {requests:.0f} requests")),
    ]


def object_store(path: Path) -> Rows:
    with services.moto() as endpoint:
        variables = services.s3_environment(endpoint)
        os.environ.clear()
        os.environ.update(variables)
        client = boto3.client("s3")
        client.create_bucket(Bucket="models")
        client.upload_file(str(path), "models", path.name)
        ours, local = converge(f"s3://models/{path.name}")[1], converge(path)[1]
    same = np.array_equal(ours.color, local.color) and np.array_equal(ours.depth, local.depth)
    return [(("The picture from S3"), ("identical" if same else "different"))]


if __name__ == "__main__":
    with folders(make_parser(__doc__)) as where:
        views = {"Standard view": STANDARD_VIEW, "A view from afar": FAR_VIEW}
        rows = [row for each in views.items() for row in slow_line(bunny_model(where, 13), *each)]
        # moto reads a whole object for each range of it, so it gets a smaller model.
        print_table([*rows, *object_store(bunny_model(where, 11))])
