"""Random trees and sequences, published processes, and the program's likelihood."""

import os
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import twin
from rig import alignment_of, model_of

from hpcphylo._native.segments import vector_paths
from hpcphylo.formats.alignments.alignment import SYMBOLS, Alignment
from hpcphylo.formats.trees.tree import Tree
from hpcphylo.model import sites
from hpcphylo.model.scoring import log_likelihood


def published_file(name):
    return Path(sites.__file__).parent / "published" / f"{name}.dat"


def process_of(name, frequencies=None, **options):
    numbers, square = np.array(published_file(name).read_text().split()[:210], float), np.eye(20)
    square[np.tril_indices(20, -1)] = numbers[:190]
    frequencies = numbers[190:] / numbers[190:].sum() if frequencies is None else frequencies
    return twin.Process(square.T[np.triu_indices(20, 1)], frequencies, **options)


def random_tree(taxa, generator, *, mean_length=0.1, most_children=2, ladder=False):
    parents, lineages = [-1] * taxa, list(range(taxa))
    while len(lineages) > 1:
        for _ in range(min(generator.integers(2, most_children + 1), len(lineages))):
            parents[lineages.pop(-1 if ladder else generator.integers(len(lineages)))] = len(
                parents
            )
        lineages.append(len(parents))
        parents.append(-1)
    lengths = np.append(generator.exponential(mean_length, len(parents) - 1), 0)
    return np.array(parents, np.int32), lengths


def random_sequences(taxa, sites, generator, codes=twin.IUPAC):
    """Repeated, constant and empty columns, and every code."""
    letters, states = list(codes), [letter for letter in codes if codes[letter] == letter]
    cells = np.tile(generator.choice(states, sites), (taxa, 1))
    changed = generator.random(cells.shape) < generator.choice([0, 0.2, 1], sites)
    cells[changed] = generator.choice([*letters, *states * 6], changed.sum())
    cells[:, 3:4] = "-"
    return ["".join(row) for row in cells]


def characters_of(columns, ordered=None):
    """From columns of sets of states, with None for missing."""
    sets = list(
        {sum(1 << s for s in c): 0 for column in columns for c in column if c and len(c) > 1}
    )

    def cell(states):
        if states and len(states) > 1:
            return 128 + sets.index(sum(1 << state for state in states))
        return ord(SYMBOLS[min(states)] if states else "?")

    cells = np.array([list(map(cell, column)) for column in columns], np.uint8).T.copy()
    taxa = tuple(f"t{taxon}" for taxon in range(len(cells)))
    return Alignment(taxa, cells, "standard", ordered=ordered, polymorphisms=tuple(sets))


def score(sequences, parents, lengths, partitions=None, alphabet="dna", **options):
    alignment = sequences
    if not isinstance(sequences, Alignment):
        alignment = replace(alignment_of(sequences), alphabet=alphabet)
    model = model_of(alignment.cells.shape[1], partitions, **options)
    return log_likelihood(alignment, model, Tree(alignment.taxa, parents, lengths, False))


def agree(expected, *arguments, rel=1e-11, **options):
    for path in vector_paths():
        with mock.patch.dict(os.environ, HPCPHYLO_VECTOR_PATH=path):
            assert score(*arguments, **options) == pytest.approx(expected, rel, 1e-11), path
