"""Bayesian phylogenetics by combinatorial SMC and particle Gibbs.

The names here are the whole public interface. They load on first use, so that the command line
starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hpcphylo.errors import InputError, RunError, Stopped
from hpcphylo.version import VERSION as __version__

if TYPE_CHECKING:
    from hpcphylo.api import load, read, resume, run, summarize
    from hpcphylo.formats.alignments.alignment import Alignment
    from hpcphylo.formats.trees.tree import Tree
    from hpcphylo.settings import Settings
    from hpcphylo.summary.result import Result

__all__ = [
    "Alignment",
    "InputError",
    "Result",
    "RunError",
    "Settings",
    "Stopped",
    "Tree",
    "__version__",
    "load",
    "read",
    "resume",
    "run",
    "summarize",
]

_HOMES = {
    "Alignment": "formats.alignments.alignment",
    "Result": "summary.result",
    "Settings": "settings",
    "Tree": "formats.trees.tree",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'hpcphylo' has no attribute {name!r}")
    return getattr(import_module(f"hpcphylo.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
