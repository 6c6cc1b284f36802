"""The GPU's programs compile without a warning, and link under C99's rules for `inline`."""

import re

import pytest

from support.compilers import assembly, gpu_sources, missing_packages


def compiles_for(target):
    missing = missing_packages(target)
    return pytest.mark.skipif(bool(missing), reason=f"needs {' and '.join(missing)}")


@compiles_for("spir")
@pytest.mark.parametrize("attributes", ["none", "color,normal,contour"])
def test_for_spir_only_built_in_functions_are_left_to_the_driver(attributes):
    for source in gpu_sources(attributes):
        text = assembly(source, "spir")
        assert text.count(" spir_kernel ") == source.count("KERNEL void ")
        # Built-in functions are overloaded, so their names are mangled. Ours are not.
        assert not re.findall(r"(?m)^declare .*?@(?!_Z|llvm\.)(\w+)", text)


@compiles_for("amd")
def test_for_amd_nothing_is_left_to_call():
    for source in gpu_sources("color,normal,contour"):
        text = assembly(source, "amd")
        assert text.count(".vgpr_count:") == source.count("KERNEL void ")
        assert "s_swappc" not in text
