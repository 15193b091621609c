"""The majority-rule consensus and the maximum clade credibility tree, with their annotations."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.trees.newick import format_newick
from hpcphylo.formats.trees.nexus import TREES_FOOTER, trees_header
from hpcphylo.formats.trees.tree import Tree
from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.model.time.dating import Dating
from hpcphylo.summary.record import RunRecord
from hpcphylo.summary.stored_samples import sample_as_tree
from hpcphylo.summary.summary_json import Entry
from hpcphylo.summary.trees.census import TreeCensus
from hpcphylo.summary.trees.node_values import NodeValues
from hpcphylo.summary.trees.tip_sets import tips_of
from hpcphylo.summary.wording import PROVISIONAL

# Each quantity's name for its mean in NEXUS, and its format. A year needs more digits.
_ANNOTATIONS = {
    "length": ("length_mean", ".6g"),
    "height": ("height_mean", ".6g"),
    "rate": ("rate", ".6g"),
    "date": ("date", ".10g"),
    "age": ("age", ".10g"),
}


@dataclass(frozen=True, eq=False)
class AnnotatedTree:
    tree: Tree
    nodes: list[Entry]  # as in summary.json
    dating: Dating | None  # if the tips have dates
    youngest: float  # the height of this tree's youngest tip
    provisional: bool = False

    def as_provisional(self) -> "AnnotatedTree":
        """Without probabilities and intervals, which only samples of the posterior can give."""
        nodes = [
            node | {key: None for key in node if key == "probability" or key.endswith("_hpd95")}
            for node in self.nodes
        ]
        return replace(self, nodes=nodes, provisional=True)

    def as_nexus(self, name: str) -> str:
        labels = [str(tip + 1) for tip in range(len(self.tree.taxa))]
        comments = [_nexus_comment(self._for_viewers(node)) for node in self.nodes]
        newick = format_newick(self.tree, labels=labels, comments=comments)
        header = trees_header(self.tree.taxa)
        if self.provisional:
            name, header = f"provisional_{name}", header.replace("\n", f"\n[{PROVISIONAL}]\n", 1)
        statement = f"tree {name} = [&{'R' if self.tree.rooted else 'U'}] {newick}\n"
        if self.dating:
            origin = f"{self.dating.time_word} {self.dating.time_at(self.youngest):.10g}"
            remark = f"[Heights count from the youngest tip of this tree, at the {origin}]"
            header = header.replace("\n", f"\n{remark}\n", 1)
        return header + statement + TREES_FOOTER

    def _for_viewers(self, node: Entry) -> Entry:
        """The node with its date, and with heights from the youngest tip, as FigTree needs.

        Ours count from the latest date that a tip could have; a tip of uncertain date is older.
        """
        if not self.dating:
            return node
        word, height, interval = self.dating.time_word, node["height_mean"], node["height_hpd95"]
        return node | {
            "height_mean": height - self.youngest,
            "height_hpd95": interval and [end - self.youngest for end in interval],
            f"{word}_mean": self.dating.time_at(height),
            f"{word}_hpd95": interval and sorted(map(self.dating.time_at, interval)),
        }


def consensus_tree(census: TreeCensus, record: RunRecord) -> AnnotatedTree:
    """The tree of the clades that more than half of the samples have."""
    taxon_count = len(record.taxa)
    majority = [
        clade
        for clade in census.clades_by_size()
        # In an unrooted sample, "all but tip 0" is tip 0's own branch seen from the other end.
        if census.probabilities[clade] > 0.5
        and (record.rooted or census.tips[clade].bit_count() != taxon_count - 1)
    ]
    parent = np.full(taxon_count + len(majority), -1, np.int32)
    top = np.arange(taxon_count)  # the highest node so far above each tip
    for node, clade in enumerate(majority, taxon_count):
        tips = tips_of(census.tips[clade])
        parent[top[tips]] = node
        top[tips] = node
    return _annotate(census, record, parent, [*range(taxon_count), *majority], {})


def mcc_tree(census: TreeCensus, record: RunRecord) -> AnnotatedTree:
    """The sampled topology with the largest product of clade probabilities."""
    best = census.best
    tree = sample_as_tree(record, best.parents, best.values["length"])
    clades = census.clades_of(clade_keys(best.parents[None]))[0, : len(tree.parent)].tolist()
    return _annotate(census, record, tree.parent, clades, best.values | {"length": tree.length})


def _annotate(
    census: TreeCensus, record: RunRecord, parent: NDArray, clades: list[int], own: NodeValues
) -> AnnotatedTree:
    """The tree's `own` values stand in for the means of clades that the census has forgotten."""
    timescale, forgotten = census.samples.timescale, np.array(clades) == census.forgotten
    probabilities = np.where(forgotten, 0.0, census.probabilities[clades])
    nodes: list[Entry] = [{"probability": value} for value in probabilities.tolist()]
    # The root has no branch, and only the tips of a dated tree have heights.
    branches, inner = range(len(nodes) - 1), range(0 if timescale else len(record.taxa), len(nodes))
    means = {}
    for quantity in census.best.values:
        means[quantity] = census.means(quantity, clades)
        if forgotten.any():
            means[quantity][forgotten] = own[quantity][forgotten]
        intervals = census.intervals(quantity, clades)
        for node in inner if quantity == "height" else branches:
            nodes[node][f"{quantity}_mean"] = float(means[quantity][node])
            nodes[node][f"{quantity}_hpd95"] = intervals[node]

    length, youngest = means["length"], 0.0
    if record.rooted:
        heights = ordered_heights(parent, means["height"], probabilities)
        length, youngest = heights[parent] - heights, float(heights.min())
    length[-1] = 0.0
    for entry, above, branch in zip(nodes, parent.tolist(), length.tolist(), strict=True):
        entry.update(parent=above if above >= 0 else None, length=branch)
    dating = timescale.dating if timescale and timescale.dating.dates else None
    return AnnotatedTree(Tree(record.taxa, parent, length, record.rooted), nodes, dating, youngest)


def ordered_heights(
    parent: NDArray[np.int32], means: NDArray[np.float64], probabilities: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The mean heights. Where a child's is above its parent's, the less probable node moves."""
    if (means[parent[:-1]] >= means[:-1]).all():
        return means
    above, heights = parent.tolist(), means.tolist()
    floor, ceiling = [0.0] * len(above), [np.inf] * len(above)
    for node in np.argsort(-probabilities, kind="stable").tolist():
        ancestors = [node]
        while above[ancestors[-1]] >= 0:
            ancestors.append(above[ancestors[-1]])
        highest = min(ceiling[ancestor] for ancestor in ancestors)
        heights[node] = ceiling[node] = min(max(heights[node], floor[node]), highest)
        for ancestor in ancestors:
            floor[ancestor] = max(floor[ancestor], heights[node])
    return np.array(heights)


def _nexus_comment(node: Entry) -> str:
    # FigTree takes an attribute's type from its text, so "1" must be written as the float "1.0".
    support = node["probability"]
    fields = [] if support is None else [f"posterior={float(format(support, '.6g'))}"]
    for quantity, (name, digits) in _ANNOTATIONS.items():
        if (mean := node.get(f"{quantity}_mean")) is not None:
            fields.append(f"{name}={float(format(mean, digits))}")
        if interval := node.get(f"{quantity}_hpd95"):
            fields.append(f"{quantity}_95%_HPD={{{interval[0]:{digits}},{interval[1]:{digits}}}}")
    return f"[&{','.join(fields)}]" if fields else ""
