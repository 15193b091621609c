"""Builds the Cython modules of pyx/ into hpcphylo._native, and packs the scripts of jobs/."""

import os
import shutil
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_py import build_py

SOURCES = Path("pyx")
STAGE = Path("build", "cython")
KERNELS = {"segments": "likelihood/kernel/paths.c", "sparse": "likelihood/sparse/partials.c"}
CHECKED = os.environ.get("HPCPHYLO_CHECKED") == "1"

# Cython finds a module's .pxd by its dotted name, so it needs them under the package's path.
declarations = STAGE / "hpcphylo" / "_native"
declarations.mkdir(parents=True, exist_ok=True)
for folder in (declarations, declarations.parent):
    if not (folder / "__init__.py").exists():
        (folder / "__init__.py").touch()
for declaration in SOURCES.rglob("*.pxd"):
    shutil.copy2(declaration, declarations)


def extension(source: Path) -> Extension:
    kernel = [SOURCES / KERNELS[source.stem]] if source.stem in KERNELS else []
    headers = {*SOURCES.glob("likelihood/kernel/*.h"), *source.parent.glob("*.h")}
    return Extension(
        f"hpcphylo._native.{source.stem}",
        [str(path) for path in (source, *kernel)],
        include_dirs=[str(SOURCES / "likelihood")],
        depends=[str(header) for header in sorted(headers)],
        # Unless it is named, exp and log bind to glibc's oldest versions, behind slow wrappers.
        libraries=["m"],
        # Implicit fused multiply-adds would round equal inputs differently from place to place.
        # Wide vectors pass only between inlined functions, so notes on their ABI are idle.
        extra_compile_args=["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-Wno-psabi"],
    )


class BuildWithJobScripts(build_py):
    """They are copied, since a link would not survive a zip archive."""

    def run(self) -> None:
        super().run()
        shutil.copytree("jobs", Path(self.build_lib, "hpcphylo", "jobs"), dirs_exist_ok=True)


setup(
    cmdclass={"build_py": BuildWithJobScripts},
    ext_modules=cythonize(
        [extension(source) for source in sorted(SOURCES.rglob("*.pyx"))],
        build_dir=str(STAGE / ("checked" if CHECKED else "fast")),
        include_path=[str(STAGE)],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": min(4, os.cpu_count() or 1)}},
)
