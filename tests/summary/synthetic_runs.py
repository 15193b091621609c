"""Made-up chains with a posterior-like spread, written as a run would write them."""

import numpy as np

from hpcphylo.formats.trees.nexus import TREES_FOOTER, trees_header
from hpcphylo.store import chain_files
from hpcphylo.summary.record import RunRecord

AWKWARD_NAMES = ("<script>alert(1)</script>", "O'Brien (2001), sp.", "Müller_é")
AWKWARD_TAXA = (*AWKWARD_NAMES, "a_b", "a b", "]]>&amp;", "7")
COLUMNS = ("log_likelihood", "tree_length", "kappa")


def plain_taxa(count):
    return tuple(f"taxon_{number}" for number in range(count))


def make_record(taxa, rooted, **changes):
    settings = {
        "sites": 888,
        "alignment_name": "example.fasta",
        "chain_count": 2,
        "sampler": "pg",
        "proposal": "merge",
        "base": "guided",
        "particles": 64,
        "tree_moves": True,
        "seed": 17,
        "model_lines": ("The substitution model was K2P", "The prior on kappa was Exp(0.1)."),
        "versions": {"hpcphylo": "0.1.0", "numpy": np.__version__},
        "finished": True,
        "log_marginal_likelihood": (-5425.93, 0.021),
        "no_evidence_reason": None,
        "ess_by_step": tuple(np.linspace(0.95, 0.4, len(taxa) - 1)),
        "rates": {"ancestor_change": 0.4},
        "objections": (),
        "smc_ess": None,
    }
    return RunRecord(taxa=tuple(taxa), rooted=rooted, **(settings | changes))


def sample_trees(taxon_count, samples, rooted, *, seed=0, spread=0.2, peak=0):
    """Trees scattered about one `peak`: tips stand in a row, and gaps close in order of height."""
    fixed, random = np.random.default_rng([peak, 1]), np.random.default_rng([seed, 2])
    joined = np.arange(0 if rooted else 1, taxon_count)
    gaps = (0.01 + fixed.exponential(0.05, len(joined) - 1)) * random.lognormal(
        0, spread, (samples, len(joined) - 1)
    )
    places = fixed.permutation(len(joined)) + random.normal(0, spread, (samples, len(joined)))
    tops = joined[np.argsort(places, axis=1)]
    parents = np.full((samples, 2 * taxon_count - 1), -1, np.int32)
    heights = np.zeros(parents.shape)
    rows = np.arange(samples)
    for node, gap in enumerate(np.argsort(gaps, axis=1).T, taxon_count):
        heights[:, node] = gaps[rows, gap]
        for child in (tops[rows, gap], tops[rows, gap + 1]):
            parents[rows, child] = node
            tops[tops == child[:, None]] = node
    if not rooted:
        parents[:, 0] = parents[:, -2] = parents.shape[1] - 1
        heights[:, -1] = heights[:, -2] * 1.2
    lengths = np.take_along_axis(heights, parents, axis=1) - heights
    if not rooted:
        lengths[:, :taxon_count] *= fixed.uniform(0.5, 2, taxon_count)
    return parents, lengths


def autoregressive(shape, correlation, seed):
    draws = np.random.default_rng(seed).normal(size=shape)
    for step in range(1, shape[-1]):
        draws[..., step] *= np.sqrt(1 - correlation**2)
        draws[..., step] += correlation * draws[..., step - 1]
    return draws


def write_run(directory, record, samples, *, spread=0.2, peaks=(0, 0, 0, 0), correlation=0.3):
    """Write the chain files, and return each chain's (values, parents, lengths)."""
    chains = []
    states = 10 * np.arange(samples)
    for chain in range(record.chain_count):
        parents, lengths = sample_trees(
            len(record.taxa), samples, record.rooted, seed=chain, spread=spread, peak=peaks[chain]
        )
        noise = autoregressive((2, samples), correlation, chain)
        values = np.column_stack([-5393 + 3 * noise[0], lengths.sum(1), 4 * np.exp(noise[1] / 9)])
        log = chain_files.log_header(COLUMNS) + chain_files.format_log_rows(states, values)
        chain_files.log_path(directory, chain).write_bytes(log)
        rows = chain_files.format_tree_rows(states, parents, lengths, record.rooted)
        trees = trees_header(record.taxa).encode() + rows + TREES_FOOTER.encode()
        chain_files.trees_path(directory, chain).write_bytes(trees)
        chains.append((values, parents, lengths))
    return chains


def clade_lengths(parents, lengths, rooted):
    """The slow oracle: each branch's length by its set of tips; unrooted, those without tip 0."""
    taxon_count = (len(parents) + 1) // 2
    everyone = frozenset(range(taxon_count))
    below = [frozenset({node}) & everyone for node in range(len(parents))]
    found = {}
    for node, parent in enumerate(parents[:-1]):
        below[parent] |= below[node]
        side = everyone - below[node] if not rooted and 0 in below[node] else below[node]
        found[side] = found.get(side, 0.0) + lengths[node]
    return found
