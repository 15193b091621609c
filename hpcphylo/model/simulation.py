"""Draws a tree from the prior and evolves sequences along it, for `hpcphylo simulate` and tests."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.tree_prior import UnrootedPrior
from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import ALPHABETS, Alignment
from hpcphylo.formats.trees.tree import Tree
from hpcphylo.model.compiled import compile_model
from hpcphylo.model.model import Model
from hpcphylo.model.parameters import CATEGORY_RATES, CATEGORY_WEIGHTS, Parameter
from hpcphylo.model.sites.morphology import Characters
from hpcphylo.model.sites.site_model import SiteModel
from hpcphylo.model.time.dating import UNDATED
from hpcphylo.model.time.draws import draw_heights, draw_values
from hpcphylo.model.time.parameters import Signed

# Under +ASC, sites are drawn until enough vary, but at most this many times as many.
_MOST_DRAWS = 10_000


@dataclass(frozen=True)
class Simulation:
    alignment: Alignment
    tree: Tree
    model: Model  # with every parameter fixed at the value used
    rates: NDArray[np.float64] | float = 1  # of each branch, per unit of its length


def taxon_names(count: int) -> tuple[str, ...]:
    return tuple(f"t{taxon + 1}" for taxon in range(count))


def simulate(
    model: Model, taxa: int, seed: int, *, drawn: frozenset[str] = frozenset()
) -> Simulation:
    """Free parameters named in `drawn` come from their priors; the rest take typical values."""
    generator = np.random.default_rng(seed)
    values: dict[str, float] = {}
    weights: dict[str, Sequence[float]] = {}
    if model.has_clades:
        raise InputError("simulate draws from the plain tree prior, so it takes no --clades.")
    for parameter in (p for p in model.parameters if not p.implied):
        chosen = parameter.typical if parameter.free else parameter.prior.arguments
        if parameter.free and drawn.intersection(parameter.asked_as):
            chosen = _draw(parameter, generator)
        if parameter.kind == CATEGORY_WEIGHTS:
            weights[parameter.prefix] = chosen
        if parameter.kind == CATEGORY_RATES:
            rising = np.sort(chosen)
            chosen = tuple((rising / (rising @ weights[parameter.prefix])).tolist())
        values |= zip(parameter.columns, chosen, strict=True)
    model = model.fixed_at(values)
    names = taxon_names(taxa)
    if model.rooted:
        model, tree, rates = _rooted_tree(model, names, generator)
    else:
        tree, rates = Tree(names, *_unrooted_tree(model, taxa, generator), rooted=False), 1.0
    alignment = _evolve(model, replace(tree, length=tree.length * rates), generator)
    return Simulation(alignment, tree, model, rates)


def _draw(parameter: Parameter, generator: np.random.Generator) -> tuple[float, ...]:
    """A value from the prior, within the range in which a parameter can be fixed."""
    values = parameter.prior.draw(generator)[: len(parameter.labels)]
    if isinstance(parameter, Signed):
        return tuple(values.tolist())
    return tuple(np.clip(values / (parameter.shares or 1), 1e-50, 1e50).tolist())


def _rooted_tree(
    model: Model, taxa: tuple[str, ...], generator: np.random.Generator
) -> tuple[Model, Tree, NDArray[np.float64] | float]:
    """Draws what is still free. Returns the fixed model, the tree in time, and its rates."""
    columns = draw_values(model, 1, generator)
    heights = np.append(*draw_heights(model, columns, taxa, 1, generator))
    if not heights[-1] < 1e90:
        raise InputError("these lineages never merged: the population grows into the past.")
    parents = np.full(len(heights), -1, np.int32)
    # From the youngest node up, each inner node takes two living lineages at random.
    alive: list[int] = []
    for node in np.argsort(heights, kind="stable").tolist():
        for _ in range(2 * (node >= len(taxa))):
            parents[alive.pop(generator.integers(len(alive)))] = node
        alive.append(node)
    values = {name: float(column[0]) for name, column in columns.items()}
    multipliers = (model.dating or UNDATED).clock.draw_multipliers(values, len(heights), generator)
    tree = Tree(taxa, parents, heights[parents] - heights, rooted=True)
    return model.fixed_at(values), tree, values.get("clock_rate", 1) * multipliers


def _unrooted_tree(
    model: Model, taxa: int, generator: np.random.Generator
) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
    """Parents and lengths, with three branches at the root. Each taxon joins a random branch."""
    above = {0: taxa, 1: taxa, 2: taxa}
    branches = [0, 1, 2]
    for taxon in range(3, taxa):
        target, joint = branches[generator.integers(len(branches))], taxa + taxon - 2
        above |= {joint: above[target], target: joint, taxon: joint}
        branches += [taxon, joint]
    # Number the inner nodes so that children precede parents.
    below: dict[int, list[int]] = {}
    for node, parent in above.items():
        below.setdefault(parent, []).append(node)
    inner = [taxa]
    for node in inner:
        inner += [child for child in below[node] if child >= taxa]
    number = dict(zip([*range(taxa), *reversed(inner)], range(2 * taxa - 2), strict=True))
    parents = np.array([number[above[node]] if node in above else -1 for node in number], np.int32)

    assert isinstance(model.tree_prior, UnrootedPrior)
    values = {parameter.name: parameter.prior.arguments[0] for parameter in model.tree_parameters}
    return parents, np.append(model.tree_prior.draw_lengths(values, len(branches), generator), 0)


def _evolve(model: Model, tree: Tree, generator: np.random.Generator) -> Alignment:
    """An alignment, from a model whose parameters are all fixed and a tree in substitutions."""
    taxa = len(tree.taxa)
    categories = compile_model(model)[0].categories()
    values: list[dict[str, tuple[float, ...]]] = [{} for _ in model.partitions]
    for parameter in model.parameters:
        for index in parameter.partitions:
            values[index][parameter.kind] = parameter.prior.arguments
    cells = np.empty((taxa, sum(len(p.sites) for p in model.partitions)), np.uint8)
    alphabets = np.empty(cells.shape[1], np.uint8)
    for index, partition in enumerate(model.partitions):
        substitution, wanted = model.substitutions[index], len(partition.sites)
        process = (*_rate_matrix(substitution, values[index]), *categories[index])
        states, count = np.empty((taxa, 0), np.uint8), wanted
        drawn = 0
        while states.shape[1] < wanted:
            if drawn > _MOST_DRAWS * wanted:
                raise InputError("the tree is too short for +ASC: hardly a site varies on it.")
            more = _draw_sites(tree, process, count, generator)
            if substitution.variable_only:
                more = more[:, ~Characters(np.uint32(1) << more).unobservable(substitution)]
            states, drawn = np.hstack([states, more]), drawn + count
            count = min(2 * count, max(wanted, 10**7 // taxa))
        letters = np.frombuffer(substitution.alphabet.states.encode(), np.uint8)
        cells[:, partition.sites] = letters[states[:, :wanted]]
        alphabets[partition.sites] = ALPHABETS.index(substitution.alphabet.name)
    return Alignment(tree.taxa, cells).typed(alphabets)


def _rate_matrix(
    substitution: SiteModel, values: dict[str, tuple[float, ...]]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The stationary frequencies, and the rate matrix scaled to one substitution per unit time."""
    size, given = len(substitution.alphabet.states), substitution.matrix
    frequencies = np.array(values.get("freqs", given.frequencies if given else (1 / size,) * size))
    matrix = np.zeros((size, size))
    matrix[np.triu_indices(size, 1)] = substitution.exchange_rates(values)
    matrix = (matrix + matrix.T) * frequencies
    leaving = matrix.sum(axis=1)
    return frequencies, (matrix - np.diag(leaving)) / (frequencies @ leaving)


def _draw_sites(
    tree: Tree, process: Sequence[NDArray[np.float64]], count: int, generator: np.random.Generator
) -> NDArray[np.uint8]:
    """States as [tips, sites]. `process` is `_rate_matrix`, then categories' rates and weights."""
    frequencies, matrix, rates, weights = process
    root = np.sqrt(frequencies)
    eigenvalues, vectors = np.linalg.eigh(root[:, None] * matrix / root)
    category = generator.choice(len(rates), count, p=weights)
    states = np.empty((len(tree.parent), count), np.uint8)
    states[-1] = generator.choice(len(frequencies), count, p=frequencies)
    for node in range(len(tree.parent) - 2, -1, -1):
        decay = np.exp(np.minimum(eigenvalues, 0) * rates[:, None, None] * tree.length[node])
        transition = (vectors * decay) @ vectors.T * root / root[:, None]
        edges = transition.cumsum(axis=2)[category, states[tree.parent[node]], :-1]
        states[node] = (generator.random((count, 1)) > edges).sum(axis=1)
    return states[: len(tree.taxa)]
