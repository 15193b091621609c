"""The tree priors and clocks, under the names that users give them.

Each is a class in a file of its own; docs/code.md shows how to add one. They are imported on first
use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hpcphylo._native.clock import Clock
    from hpcphylo._native.tree_prior import TreePrior

# The first that suits a tree is its default.
TREE_PRIORS = {
    "exponential": "hpcphylo._native.exponential.Exponential",
    "gamma-dirichlet": "hpcphylo._native.gamma_dirichlet.GammaDirichlet",
    "coalescent": "hpcphylo._native.kingman.Kingman",
    "yule": "hpcphylo._native.birth_death.Yule",
    "constant": "hpcphylo._native.growth.Constant",
    "growth": "hpcphylo._native.growth.Growth",
    "skygrid": "hpcphylo._native.skygrid.Skygrid",
    "birth-death": "hpcphylo._native.birth_death.BirthDeath",
    "birth-death-skyline": "hpcphylo._native.skyline.Skyline",
}
CLOCKS = {
    "strict": "hpcphylo._native.clock.Clock",
    "lognormal": "hpcphylo._native.lognormal_clock.LognormalClock",
}


def tree_prior_named(name: str, epochs: int | None = None) -> "TreePrior":
    return _part(TREE_PRIORS, name, epochs)


def clock_named(name: str) -> "Clock":
    return _part(CLOCKS, name, None)


def tree_priors_with(quality: str) -> list[str]:
    """The names of those for which this attribute of TreePrior is true."""
    return [name for name in TREE_PRIORS if getattr(tree_prior_named(name), quality, False)]


def _part(table: dict[str, str], name: str, epochs: int | None) -> Any:
    module, _, class_name = table[name].rpartition(".")
    part = getattr(import_module(module), class_name)(epochs)
    part.name = name
    return part
