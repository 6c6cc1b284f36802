"""Compiling the kernels for GPUs that are not there, with Debian's clang and device libraries."""

import shutil
import subprocess
from pathlib import Path

import trimesh

import svo
from svo.model import file_of
from svo.render.device.program import GROUP, Shape
from svo.render.passes.programs import kernel_sources

CLANG = "clang-15"
ROCM = Path("/usr/lib/x86_64-linux-gnu/amdgcn/bitcode")
LIBCLC = Path("/usr/lib/clc/nvptx64--nvidiacl.bc")
TARGETS = {
    "spir": ["-target", "spir64", "-emit-llvm"],
    "amd": [
        *("-target", "amdgcn-amd-amdhsa", "-mcpu=gfx1030"),
        f"--rocm-device-lib-path={ROCM}",
    ],
    "nvidia": [
        *("-target", "nvptx64--nvidiacl", "-march=sm_75", "-Xclang", "-mlink-builtin-bitcode"),
        *("-Xclang", str(LIBCLC)),
    ],
}


def missing_packages(target):
    """Return the packages that a target needs and this machine lacks."""
    found = {CLANG: shutil.which(CLANG)}
    if target == "amd":
        found["rocm-device-libs"] = (ROCM / "oclc_isa_version_1030.bc").exists()
    if target == "nvidia":
        found["libclc-15"] = LIBCLC.exists()
    return [package for package, is_there in found.items() if not is_there]


def gpu_sources(attributes):
    """Return the programs that a GPU gets for a model with these attributes."""
    has_discs, box = "contour" in attributes, trimesh.creation.box()
    inputs = [box, box.vertices] if has_discs else box
    model = svo.voxelize(inputs, depth=2, attributes=attributes, keep_points=has_discs)
    return kernel_sources(file_of(model).description, Shape(1, GROUP))


def assembly(source, target):
    flags = "-x", "cl", "-cl-std=CL1.2", "-O2", "-S", "-Wall", "-Wno-unused", "-Werror"
    command = [CLANG, *flags, *TARGETS[target], "-o", "-", "-"]
    run = subprocess.run(command, input=source, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout
