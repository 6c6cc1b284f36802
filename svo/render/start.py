"""Starting a renderer. On a first run numba and the OpenCL driver compile side by side."""

from __future__ import annotations

import contextlib
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pyopencl as cl

from svo.caches import on_first_miss
from svo.machine_code.compilers import Compilers
from svo.memory import available_cores
from svo.render.camera import Camera
from svo.render.device.program import Program
from svo.render.modes import shading_settings
from svo.render.passes.analysis import Analysis
from svo.render.passes.context import RenderContext
from svo.render.passes.hits import Hits
from svo.render.passes.kernel_source import kernel_sources
from svo.render.passes.view import Viewport
from svo.render.style import Style
from svo.streaming import rehearsals
from svo.streaming.client import Client
from svo.treelets.reader import TreeletFile

MOST_HELPERS = 1  # with more, numba would only wait for the driver


def start(file: TreeletFile, device: cl.Device, slot_count: int) -> RenderContext:
    """Make the program, the client and the buffers on the device."""
    is_first_run, helpers = threading.Event(), Compilers(rehearsals.__name__)
    helpers.assign(rehearsals.STAGES.names)

    def share_out() -> None:
        is_first_run.set()
        helpers.start(min(available_cores() - 2, MOST_HELPERS))  # the driver needs one

    with (
        warnings.catch_warnings(),  # both compilers set filters, which two threads would mix up
        contextlib.closing(helpers),
        on_first_miss(share_out),
        ThreadPoolExecutor(1) as pool,
    ):
        client = pool.submit(Client, file, slot_count)
        try:
            program = Program(device, partial(kernel_sources, file.description))
            for name in ("analyse", "shade"):
                program.compile(name)
            context = RenderContext(program, client.result())
            if is_first_run.is_set():
                rehearsal = pool.submit(rehearsals.STAGES.rehearse, rehearsals.STAGES.names[::-1])
                _rehearse_kernels(context, file)
                rehearsal.result()
        except BaseException:
            if client.exception() is None:
                client.result().close()
            raise
    return context


def _rehearse_kernels(context: RenderContext, file: TreeletFile) -> None:
    """Launch a frame's kernels with every ray skipped, for some drivers compile only then."""
    camera, size = Camera((0, 0, 1), (0, 0, 0)), (1, 1)
    hits, framebuffer = Hits(context.program, context.server, size), context.framebuffers.new(size)
    shading = shading_settings("shaded", Style(), camera, file.description)
    hits.cast(Viewport(camera, file.grid, size, 1.0).view(), shading, masked=True)
    analysis = Analysis(context.program)
    analysis.run([hits])
    hits.shade(shading, framebuffer.buffers)
    context.program.commands.wait()
