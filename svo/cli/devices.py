"""`svo devices`."""

from __future__ import annotations

import platform
from argparse import Namespace
from importlib.metadata import version
from typing import Any

from svo import __version__
from svo.errors import DeviceError, SvoError
from svo.render.device.devices import devices, no_driver_message
from svo.sizes import format_size


def run(arguments: Namespace) -> None:
    found = devices()
    if not found:
        raise DeviceError(no_driver_message())
    for number, device in enumerate(found):
        print(
            f"{number}: {device['name']} ({device['kind']}, incore up to "
            f"{format_size(device['max_incore_bytes'])})"
        )
        print(f"   {device['platform']}, {' '.join(device['version'].split()[:4])}")
    if arguments.check:
        _check(found)


def _check(found: list[dict[str, Any]]) -> None:
    """Print each line at once, so that it is there even if a driver then crashes."""
    from svo.bench.device_check import LARGE_DEPTH, SMALL_DEPTH, Pyramid, check_device

    versions = ", ".join(f"{name} {version(name)}" for name in ("pyopencl", "numba"))
    python = f"Python {platform.python_version()}"
    print(f"svo-streamer {__version__}, {versions}, {python}, {platform.platform()}", flush=True)
    models, failed = (Pyramid(SMALL_DEPTH), Pyramid(LARGE_DEPTH).model), []
    for number, device in enumerate(found):
        print(f"{number}: {device['name']}, driver {device['driver']}", flush=True)
        try:
            for line, has_passed in check_device(number, *models):
                print(f"   {'ok    ' if has_passed else 'WRONG '} {line}", flush=True)
                failed += [] if has_passed else [number]
        except SvoError as error:
            print(f"   FAILED {error}", flush=True)
            failed.append(number)
    if failed:
        raise DeviceError(f"device {failed[0]} has failed the check; please report these lines")
