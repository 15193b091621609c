"""Reads --start, a tree file or an earlier run, and checks it against the taxa and the clades."""

import json
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcphylo.analysis.screening.screen import Finding
from hpcphylo.arrays import Arrays, Section, array_text
from hpcphylo.formats.text.faults import listed, listed_names, refusal, shown
from hpcphylo.formats.text.names import NameIndex
from hpcphylo.formats.trees.read import read_trees
from hpcphylo.formats.trees.tree import Tree
from hpcphylo.model.clades import members
from hpcphylo.model.model import Model
from hpcphylo.model.placement import pruned
from hpcphylo.model.tree_walks import Floats, Parents, bit_set
from hpcphylo.store import chain_files
from hpcphylo.store.checkpoint import NAME as CHECKPOINT
from hpcphylo.store.checkpoint import open_checkpoint
from hpcphylo.warm_up.given import GivenStart

MOST_TREES, OF_THE_START = 8, "Start: "
_FEWEST_SHARED = 4  # fewer taxa have no split
# Other lengths, such as 0 or the negative ones of distance methods, count as unknown.
_SHORTEST, _LONGEST = 1e-12, 1e12
_FARTHEST_COORDINATE = 100
_SAME_SEED = (
    "--start is a run with the same seed and taxa, whose searches this one may repeat. "
    "Its chains are then not independent of the start: give another --seed."
)

Sample = tuple[Tree, Mapping[str, float]]  # with the values of its row in a log


def read_start(
    path: Path, taxa: Sequence[str], model: Model, seed: int
) -> tuple[GivenStart, list[Finding], str]:
    """The start, any warnings about it, and a remark that says what was taken from it."""
    findings = []
    if path.name == CHECKPOINT or path.is_dir():
        samples, earlier_seed = _of_run(path if path.is_dir() else path.parent)
        if earlier_seed == seed and samples[0][0].taxa == tuple(taxa):
            findings.append(("start-seed", _SAME_SEED))
    else:
        samples = [(tree, {}) for tree in deque(read_trees(path), MOST_TREES)]
    partial, unknown = [], dict[str, None]()
    for tree, _ in samples:
        tips = _matched(tree.taxa, taxa, path)
        unknown |= dict.fromkeys(name for name, tip in zip(tree.taxa, tips, strict=True) if tip < 0)
        is_usable = (tree.length >= _SHORTEST) & (tree.length <= _LONGEST)
        tree = replace(tree, length=np.where(is_usable, tree.length, np.nan))
        partial.append(pruned(tree, tips, len(taxa)))
    parents, lengths = map(np.array, zip(*partial, strict=True))
    positions = np.array([_position(model, values) for _, values in samples])
    start = GivenStart(parents, lengths, positions, len(unknown))

    new = [taxa[tip] for tip in np.flatnonzero(start.is_placed).tolist()]
    if 2 * len(new) > len(taxa):
        text = f"--start lacks {len(new)} of the {len(taxa)} taxa, so it will be of little help."
        findings.append(("start-taxa", text + _spelling_hint(list(unknown), new)))
    if broken := _contradicted(model, taxa, parents):
        text = f"--start contradicts --clades, and is rearranged to have {listed_names(broken)}."
        findings.append(("start-conflict", text))
    remark = (
        f"{OF_THE_START}{len(samples)} tree{'s' * (len(samples) > 1)}"
        f"{' with parameters' * bool(np.isfinite(positions).any())} from {path}, for chain 1. "
        f"Taxa: {len(taxa) - len(new)} kept, {_counted(list(unknown), 'pruned')}, "
        f"{_counted(new, 'placed by parsimony')}."
    )
    return start, findings, remark


def _counted(names: Sequence[str], fate: str) -> str:
    return f"{len(names)} {fate}" + f" ({listed(list(map(shown, names)), 3)})" * bool(names)


def _matched(names: Sequence[str], taxa: Sequence[str], path: Path) -> list[int]:
    """The taxon that each name stands for, or -1. Exact spellings claim theirs first."""
    index, exact, taken = NameIndex(taxa, ignore_case=True), set(taxa), dict[int, str]()
    for name in sorted(names, key=lambda name: name not in exact):
        if (tip := index.find(name)) is not None:
            taken.setdefault(tip, name)
    tip_of = {name: tip for tip, name in taken.items()}
    if len(taken) < min(_FEWEST_SHARED, len(taxa)):
        unknown = [name for name in names if name not in tip_of]
        hint = _spelling_hint(unknown, [name for tip, name in enumerate(taxa) if tip not in taken])
        raise refusal(
            str(path),
            f"--start has only {len(taken)} of the alignment's taxa, and needs "
            f"{min(_FEWEST_SHARED, len(taxa))}.{hint}",
        )
    return [tip_of.get(name, -1) for name in names]


def _spelling_hint(unknown: Sequence[str], new: Sequence[str]) -> str:
    if not unknown:
        return ""
    other = NameIndex(new).nearest(unknown[0]) or new[0]
    return f" Check the names: it has {shown(unknown[0])}, and the alignment {shown(other)}."


def _contradicted(model: Model, taxa: Sequence[str], trees: Parents) -> list[str]:
    """The required clades that cannot be had by rooting a tree, resolving it and adding taxa."""
    required = {
        clade.name: bit_set(members(clade, taxa, rooted=True))
        for clade in model.clades
        if not clade.mrca
    }
    broken = set()
    for parents in trees if required else ():
        below = [1 << tip for tip in range(len(taxa))] + [0] * (len(taxa) - 1)
        for node in np.flatnonzero(parents >= 0):
            below[parents[node]] |= below[node]
        present = below[parents.max()]
        for name, tips in required.items():
            inside, outside = present & tips, present & ~tips
            if any(
                side & inside not in (0, inside) and side & outside not in (0, outside)
                for side in below[len(taxa) :]
            ):
                broken.add(name)
    return [name for name in required if name in broken]


def _position(model: Model, values: Mapping[str, float]) -> Floats:
    """The unconstrained coordinates of each free parameter that has all its columns in `values`."""
    position, dating = np.full(model.dimension, np.nan), model.dating
    negated = set(dating.date_columns.values()) if dating and dating.in_ages else ()
    for parameter in model.parameters:
        # A step of a skygrid means nothing apart from its epoch, which depends on the data.
        if parameter.free and not parameter.steps_from and set(parameter.columns) <= values.keys():
            numbers = [-values[c] if c in negated else values[c] for c in parameter.columns]
            with np.errstate(all="ignore"):
                found = parameter.start(numbers, anywhere=True)
            if all(abs(coordinate) < _FARTHEST_COORDINATE for coordinate in found):
                position[model.coordinates([parameter])] = found
    return position


def _of_run(folder: Path) -> tuple[list[Sample], int]:
    """A run's late samples, or if it has none yet the best trees of its warm-up; and its seed."""
    with open_checkpoint(folder) as checkpoint:
        record = json.loads(array_text(checkpoint["record"]))
        taxa, rooted = tuple(record["taxa"]), record["rooted"]
        chains = range(min(record["chain_count"], MOST_TREES))
        each = MOST_TREES // len(chains)
        found = [sample for c in chains for sample in _late(folder, c, taxa, rooted, each)] or [
            (Tree(taxa, parents, lengths, rooted), {})
            for chain in chains
            for parents, lengths in _best(Section(checkpoint, f"warm_up/chain{chain + 1}"), each)
        ]
    if not found:
        raise refusal(
            str(folder),
            "this run has no trees yet to start from. Let it go on, or give a tree file.",
        )
    return found, record["seed"]


def _late(
    folder: Path, chain: int, taxa: tuple[str, ...], rooted: bool, count: int
) -> list[Sample]:
    """Samples from all over a chain's second half, so that they are of several walkers."""
    log = chain_files.read_log(chain_files.log_path(folder, chain))
    path = chain_files.trees_path(folder, chain)
    length = min(len(log.states), chain_files.count_trees(path))
    return [
        (
            Tree(taxa, block.parents[0], block.lengths[0], rooted),
            dict(zip(log.columns, log.values[row].tolist(), strict=True)),
        )
        for row in _spread(np.arange(length // 2, length), count)
        for block in chain_files.read_tree_blocks(path, len(taxa), rooted, start=row, stop=row + 1)
    ]


def _best(chain: Arrays, count: int) -> list[tuple[Parents, Floats]]:
    if "training/weights" not in chain:
        return []
    weights = chain["training/weights"]
    rows = _spread(np.flatnonzero(weights == weights.max()), count)
    parents, lengths = (chain[f"training/samples/{name}"][rows] for name in ("parents", "lengths"))
    return list(zip(parents, lengths, strict=True))


def _spread(rows: NDArray[np.intp], count: int) -> list[int]:
    """The last row of each of `count` equal parts."""
    return [int(part[-1]) for part in np.array_split(rows, count) if len(part)]
