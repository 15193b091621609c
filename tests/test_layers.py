"""Imports point down the layout of docs/code.md, and two libraries stay behind their folders."""

import ast
from pathlib import Path

import hpcphylo

PACKAGE = Path(hpcphylo.__file__).parent
# From the top. A module may import from its own line and from any below it.
LAYERS = [
    ["__main__", "__init__", "cli"],
    ["api"],
    ["model_choice"],
    ["runs"],
    ["summary"],
    ["convergence"],
    ["analysis"],
    ["warm_up"],
    ["samplers"],
    ["proposal"],
    ["store"],
    ["parallel"],
    ["model"],
    ["settings"],
    ["parts"],
    ["formats", "suggest"],
    ["_native", "arrays", "errors", "version"],
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
ONLY_IMPORTER = {"h5py": "store", "mpi4py": "parallel"}


def imports():
    """Each file of the package, its layer, and the dotted parts of a name that it imports."""
    for path in sorted(PACKAGE.rglob("*.py")):
        file = path.relative_to(PACKAGE)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    yield file, file.parts[0].removesuffix(".py"), (prefix + alias.name).split(".")


def test_imports_point_down():
    upward = {
        f"{file} imports {'.'.join(parts[1:-1])}"
        for file, layer, parts in imports()
        if parts[0] == "hpcphylo" and DEPTH.get([*parts, "__init__"][1], 0) < DEPTH[layer]
    }
    assert not sorted(upward)


def test_hdf5_and_mpi_stay_in_their_folders():
    strays = [f for f, layer, parts in imports() if ONLY_IMPORTER.get(parts[0], layer) != layer]
    assert not strays
