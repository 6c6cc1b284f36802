"""Preparing the PoCL of the `cpu` extra, on a made-up record of a device."""

import ctypes
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from svo.errors import DeviceError
from svo.render.device import pocl

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="that PoCL is for Linux alone")

GENERIC, OTHER = ctypes.create_string_buffer(b"generic"), ctypes.create_string_buffer(b"generics")


def device_with(names, processor="generic"):
    words = np.zeros(128, np.uint64)
    words[:4] = 7, 2**64 - 1, 2**62, ctypes.addressof(OTHER)
    words[80 : 80 + names] = ctypes.addressof(GENERIC)
    version = f"OpenCL 3.0 PoCL HSTR: pthread-x86_64-unknown-linux-gnu-{processor}"
    return SimpleNamespace(version=version, int_ptr=words.ctypes.data), words


@pytest.fixture
def flags(monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name: name)
    return lambda text: monkeypatch.setattr(Path, "read_text", lambda _: f"flags : sse2 {text}\n")


@pytest.mark.parametrize(
    ("text", "name"), [("avx2 avx512f", b"skylake-avx512"), ("avx avx2", b"haswell")]
)
def test_an_unknown_processor_is_named_by_its_flags(flags, text, name):
    flags(text)
    device, words = device_with(1)
    before = words.copy()
    pocl.prepare(device)
    assert np.flatnonzero(words != before).tolist() == [80]
    assert ctypes.string_at(int(words[80])) == name


@pytest.mark.parametrize(("text", "names"), [("avx2", 0), ("avx2", 2), ("avx", 1)])
def test_in_doubt_nothing_is_written_and_another_driver_is_advised(flags, text, names):
    flags(text)
    device, words = device_with(names)
    before = words.copy()
    with pytest.raises(DeviceError, match=r"does not know this processor.*pocl-opencl-icd"):
        pocl.prepare(device)
    assert np.array_equal(words, before)


def test_a_known_processor_is_left_alone(flags):
    flags("avx2")
    device, words = device_with(1, "znver3")
    pocl.prepare(device)
    assert words[80] == ctypes.addressof(GENERIC)


def test_a_missing_linker_is_named(monkeypatch):
    monkeypatch.setattr("shutil.which", lambda _: None)
    with pytest.raises(DeviceError, match="binutils"):
        pocl.prepare(device_with(0, "znver3")[0])
