"""The log-likelihood of a given tree at fixed parameters: a user's tree, or a run's consensus."""

from dataclasses import replace

import numpy as np

from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.trees.tree import Tree
from hpcphylo.model.model import Model
from hpcphylo.model.parameters import Parameter
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.sites.patterns import Sites
from hpcphylo.model.tree_walks import as_binary
from hpcphylo.parts import tree_prior_named


def log_likelihood(alignment: Alignment, model: Model, tree: Tree) -> float:
    """The tree's tips must be in the alignment's order. It may have polytomies and any root."""
    sites = Sites(alignment, model)
    branches = tree.length[:-1]
    if np.isnan(branches).any():
        raise InputError("the tree lacks branch lengths; a likelihood needs all of them.")
    if not ((branches >= 0) & np.isfinite(branches)).all():
        raise InputError("the tree has a negative or infinite branch length.")
    parameters = [
        _with_value(parameter, sites)
        for parameter in model.parameters
        if parameter.partitions or parameter.kind == "partition_rates"
    ]
    if model.dating:
        if model.dating.relaxed:
            raise InputError(
                "a relaxed clock has a rate per branch. Score a tree in substitutions."
            )
        rate = next(parameter for parameter in model.parameters if parameter.kind == "clock_rate")
        if rate.free:
            raise InputError("the likelihood of a dated tree needs --fix clock_rate=VALUE.")
        tree = replace(tree, length=tree.length * rate.prior.arguments[0])
    unknown = dict.fromkeys(parameter.kind for parameter in parameters if parameter.free)
    if unknown:
        options = " ".join(f"--fix {kind}=VALUE" for kind in unknown)
        raise InputError(f"a likelihood needs a value for every parameter; add {options}.")
    # The process is reversible, so a clock tree has the likelihood of its unrooted form.
    any_prior = tree_prior_named("exponential")
    unrooted = replace(
        model,
        tree_prior=any_prior,
        parameters=(*parameters, *any_prior.parameters()),
        clades=(),
        dating=None,
    )
    state = Posterior(alignment, unrooted).new_state()
    state.set_tree(*as_binary(tree))
    return state.log_likelihood()


def _with_value(parameter: Parameter, sites: Sites) -> Parameter:
    """The parameter, fixed if it has a default: observed frequencies, or equal partition rates."""
    if parameter.free and parameter.kind == "partition_rates":
        return parameter.fixed_at(parameter.typical)
    if parameter.free and parameter.kind == "freqs":
        counts = sites.state_counts(parameter.partitions) + 1e-9
        return parameter.fixed_at((counts / counts.sum()).tolist())
    return parameter
