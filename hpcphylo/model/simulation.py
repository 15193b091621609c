"""Trees from the prior, and sequences evolved along them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.trees.tree import Tree
from hpcphylo.model.compiled import compile_model
from hpcphylo.model.model import TREE_PRIORS, Model
from hpcphylo.model.nucleotides import BASES
from hpcphylo.model.parameters import CATEGORY_RATES, CATEGORY_WEIGHTS, Parameter


@dataclass(frozen=True)
class Simulation:
    alignment: Alignment
    tree: Tree
    model: Model  # with every parameter fixed at the value used


def simulate(
    model: Model, taxa: int, seed: int, *, drawn: frozenset[str] = frozenset()
) -> Simulation:
    """Free parameters named in `drawn` come from their priors; the rest take typical values."""
    generator = np.random.default_rng(seed)
    values: dict[str, float] = {}
    weights: dict[str, Sequence[float]] = {}
    for parameter in model.parameters:
        chosen = parameter.typical if parameter.free else parameter.prior.arguments
        if parameter.free and {parameter.name, parameter.kind} & drawn:
            chosen = _draw(parameter, generator)
        if parameter.kind == CATEGORY_WEIGHTS:
            weights[parameter.prefix] = chosen
        if parameter.kind == CATEGORY_RATES:
            rates = np.sort(chosen)
            chosen = tuple((rates / (rates @ weights[parameter.prefix])).tolist())
        values |= zip(parameter.columns, chosen, strict=True)
    model = model.fixed_at(values)
    names = tuple(f"t{taxon + 1}" for taxon in range(taxa))
    draw_tree = _clock_tree if model.clock else _unrooted_tree
    tree = Tree(names, *draw_tree(model, taxa, generator), rooted=model.clock)
    return Simulation(Alignment(names, _evolve(model, tree, generator)), tree, model)


def _draw(parameter: Parameter, generator: np.random.Generator) -> tuple[float, ...]:
    values = parameter.prior.draw(generator)[: len(parameter.labels)]
    return tuple(np.clip(values / (parameter.shares or 1), 1e-50, 1e50).tolist())


def _tree_parameters(model: Model) -> list[float]:
    kinds = TREE_PRIORS[model.tree_prior].parameters
    values = {p.kind: p.prior.arguments[0] for p in model.parameters}
    return [values[kind] for kind in kinds]


def _clock_tree(
    model: Model, taxa: int, generator: np.random.Generator
) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
    (rate,) = _tree_parameters(model)
    parents, heights = np.full(2 * taxa - 1, -1, np.int32), np.zeros(2 * taxa - 1)
    lineages = list(range(taxa))
    for node in range(taxa, 2 * taxa - 1):
        count = len(lineages)
        events = count if model.tree_prior == "yule" else count * (count - 1) / 2
        heights[node] = heights[node - 1] + generator.exponential(1 / (rate * events))
        for _ in range(2):
            parents[lineages.pop(generator.integers(len(lineages)))] = node
        lineages.append(node)
    return parents, heights[parents] - heights


def _unrooted_tree(
    model: Model, taxa: int, generator: np.random.Generator
) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
    """Adding each taxon to a uniform branch gives a uniform topology. The root is ternary."""
    above = {0: taxa, 1: taxa, 2: taxa}
    branches = [0, 1, 2]
    for taxon in range(3, taxa):
        target, joint = branches[generator.integers(len(branches))], taxa + taxon - 2
        above |= {joint: above[target], target: joint, taxon: joint}
        branches += [taxon, joint]
    below: dict[int, list[int]] = {}
    for node, parent in above.items():
        below.setdefault(parent, []).append(node)
    inner = [taxa]
    for node in inner:
        inner += [child for child in below[node] if child >= taxa]
    number = dict(zip([*range(taxa), *reversed(inner)], range(2 * taxa - 2), strict=True))
    parents = np.array([number[above[node]] if node in above else -1 for node in number], np.int32)

    rate, *shape = _tree_parameters(model)
    lengths = generator.exponential(1 / rate, len(branches))
    if shape:
        lengths *= generator.gamma(shape[0], 1 / rate) / lengths.sum()
    return parents, np.append(lengths, 0)


def _evolve(model: Model, tree: Tree, generator: np.random.Generator) -> NDArray[np.uint8]:
    taxa = len(tree.taxa)
    compiled = compile_model(model, taxa)[0]
    cells = np.empty((taxa, sum(len(p.sites) for p in model.partitions)), np.uint8)
    for index, partition in enumerate(model.partitions):
        categories = model.substitutions[index].categories
        frequencies, generator_matrix, rates, weights = compiled.process(index, categories)
        root = np.sqrt(frequencies)
        eigenvalues, vectors = np.linalg.eigh(root[:, None] * generator_matrix / root)
        category = generator.choice(categories, len(partition.sites), p=weights)
        states = np.empty((len(tree.parent), len(category)), np.uint8)
        states[-1] = generator.choice(len(BASES), len(category), p=frequencies)
        for node in range(len(tree.parent) - 2, -1, -1):
            decay = np.exp(np.minimum(eigenvalues, 0) * rates[:, None, None] * tree.length[node])
            transition = (vectors * decay) @ vectors.T * root / root[:, None]
            edges = transition.cumsum(axis=2)[category, states[tree.parent[node]], :-1]
            states[node] = (generator.random((len(category), 1)) > edges).sum(axis=1)
        cells[:, partition.sites] = np.frombuffer(BASES.encode(), np.uint8)[states[:taxa]]
    return cells
