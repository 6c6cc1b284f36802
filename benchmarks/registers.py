"""The registers and scratch memory of each kernel, compiled for an AMD and an NVIDIA GPU.

Needs Debian's clang-15, rocm-device-libs and libclc-15, and pip's nvidia-cuda-nvcc-cu12. Nothing is
run, and the vendors' own OpenCL compilers may come to other figures.
"""

from __future__ import annotations

import re
import subprocess
import tempfile
from importlib.metadata import distribution
from pathlib import Path

import common  # noqa: F401, for it makes `support` importable

from support.compilers import assembly, gpu_sources

Figures = dict[str, tuple[str, str]]  # registers and bytes of scratch, by kernel


def for_amd(source: str) -> Figures:
    pattern = r"(?s)\.private_segment_fixed_size: (\d+).*?\.symbol: +(\w+).*?\.vgpr_count: +(\d+)"
    found = re.findall(pattern, assembly(source, "amd"))
    return {name: (registers, scratch) for scratch, name, registers in found}


def for_nvidia(source: str) -> Figures:
    ptxas = distribution("nvidia-cuda-nvcc-cu12").locate_file("nvidia/cuda_nvcc/bin/ptxas")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernels.ptx").write_text(assembly(source, "nvidia"))
        command = [str(ptxas), "--verbose", "--gpu-name=sm_86", "kernels.ptx"]
        log = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stderr
    pattern = r"(?s)entry function '(\w+)'.*?(\d+) bytes stack frame.*?Used (\d+) registers"
    return {name: (registers, scratch) for name, scratch, registers in re.findall(pattern, log)}


if __name__ == "__main__":
    print("| Kernel | AMD gfx1030: registers | Scratch | NVIDIA sm_86: registers | Scratch |")
    print("|---|---|---|---|---|")
    blending = [each for each in gpu_sources("color,normal,contour") if "blend_leaves(" in each]
    for source in [*gpu_sources("color,normal"), *blending]:
        amd, nvidia = for_amd(source), for_nvidia(source)
        for name in amd:
            print(f"| `{name}` |", " | ".join(amd[name] + nvidia[name]), "|")
