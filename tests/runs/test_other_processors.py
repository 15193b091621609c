import re
import shutil

import pytest
from launching import ROOT, call


def test_the_kernel_compiles_for_arm(tmp_path):
    compiler = shutil.which("aarch64-linux-gnu-gcc") or pytest.skip("needs gcc-aarch64-linux-gnu")
    sources = sorted((ROOT / "pyx/likelihood/kernel").glob("*.c"))
    flags = ["-O0", "-Wall", "-Werror=implicit-function-declaration", "-shared", "-fPIC"]
    call(compiler, *flags, "-Wl,--no-undefined", *sources, "-lm", "-o", tmp_path / "kernel.so")
    library = (tmp_path / "kernel.so").read_bytes()
    assert b"portable" in library and b"avx" not in library


def test_the_build_assumes_nothing_of_the_processor():
    """A login node's instructions may be illegal on a compute node."""
    assert not re.search(r"""["']-m\w""", (ROOT / "setup.py").read_text())
