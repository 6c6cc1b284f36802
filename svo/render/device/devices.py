"""Finding OpenCL devices, and choosing one."""

from __future__ import annotations

import os
import platform
import sys
from typing import Any

import pyopencl as cl

from svo.errors import DeviceError, install_advice
from svo.render.device.intel import intel_settings, registration
from svo.render.device.pocl import is_pip_pocl, pocl_settings

_owner = 0  # the process that has started the drivers


def devices() -> list[dict[str, Any]]:
    """List the usable OpenCL devices, as `svo devices` does.

    Returns:
        A dictionary for each device, the default first, or an empty list without a driver. The keys
        are `name`, `kind` ("gpu", "cpu" or "other"), `platform`, `version`, `driver`,
        `memory_bytes` and `max_incore_bytes`.
    """
    return [
        {
            "name": device.name.strip(),
            "kind": kind_of(device),
            "platform": device.platform.name.strip(),
            "version": device.platform.version.strip(),
            "driver": device.driver_version.strip(),
            "memory_bytes": device.global_mem_size,
            "max_incore_bytes": device.max_mem_alloc_size,
        }
        for device in _ranked()
    ]


def kind_of(device: cl.Device) -> str:
    if device.type & cl.device_type.GPU:
        return "gpu"
    return "cpu" if device.type & cl.device_type.CPU else "other"


def choose_device(wish: str | int | None) -> cl.Device:
    """Return the device with this number in `devices()`, this kind, or this text in its name."""
    ranked = _ranked()
    check_process()
    if not ranked:
        raise DeviceError(no_driver_message())
    text = str(os.environ.get("SVO_DEVICE", "") if wish is None else wish).strip().lower()
    for number, device in enumerate(ranked):
        if text.isdecimal() or text in ("gpu", "cpu"):
            if text in (str(number), kind_of(device)):
                return device
        elif text in f"{device.name} {device.platform.name} {device.platform.version}".lower():
            return device
    listed = "; ".join(f"{number}: {device.name.strip()}" for number, device in enumerate(ranked))
    raise DeviceError(f"no OpenCL device matches {text!r}; there are {listed}")


def check_process() -> None:
    """A driver's threads do not survive a fork, so a child would wait for them for ever."""
    if _owner not in (0, os.getpid()):
        raise DeviceError(
            "OpenCL does not work in a process that was forked after its parent had used it; start "
            'it with multiprocessing.get_context("spawn")'
        )


def no_driver_message() -> str:
    if sys.platform == "darwin":
        advice = "macOS includes one; if it is gone, run: brew install pocl"
    elif command := registration():
        advice = f"Intel's is installed, but an administrator must register it first:\n  {command}"
    elif sys.platform == "win32":
        advice = f"install your graphics card's driver; for the CPU, {install_advice('cpu')}"
    else:
        advice = (
            "install your graphics card's driver, or PoCL for the CPU (Debian, Ubuntu: sudo apt "
            "install pocl-opencl-icd; Fedora: sudo dnf install pocl)"
        )
        if platform.machine() == "x86_64":
            advice += f"; without root, {install_advice('cpu')}"
    return f"no OpenCL driver was found; {advice}"


def _ranked() -> list[cl.Device]:
    global _owner
    _owner = _owner or os.getpid()
    with pocl_settings(), intel_settings():
        return sorted(_usable(), key=rank)


def _usable() -> list[cl.Device]:
    found = []
    try:
        platforms = cl.get_platforms()
    except cl.Error:
        return []
    for each in platforms:
        try:
            found += [d for d in each.get_devices() if d.available and d.compiler_available]
        except cl.Error:  # a driver whose hardware is absent
            continue
    return found


def rank(device: cl.Device) -> tuple[int, bool, bool, int]:
    """Return a sort key: discrete GPUs, other GPUs, the system's PoCL, and then pip's."""
    order = ["gpu", "other", "cpu"].index(kind_of(device))
    return order, bool(device.host_unified_memory), is_pip_pocl(device), -device.max_compute_units
