"""The majority-rule consensus and the maximum clade credibility tree, with their annotations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.trees.newick import format_newick
from hpcphylo.formats.trees.nexus import TREES_FOOTER, trees_header
from hpcphylo.formats.trees.tree import Tree
from hpcphylo.model import clade_keys as clades
from hpcphylo.model.time.dating import Dating
from hpcphylo.summary.record import RunRecord
from hpcphylo.summary.stored_samples import sample_as_tree
from hpcphylo.summary.trees.census import TreeCensus
from hpcphylo.summary.trees.tip_sets import tips_of

_NEXUS_KEYS = {
    "probability": "posterior",
    "length_mean": "length_mean",
    "length_hpd95": "length_95%_HPD",
    "height_mean": "height_mean",
    "height_hpd95": "height_95%_HPD",
    "rate_mean": "rate",
    "rate_hpd95": "rate_95%_HPD",
    "date_mean": "date",
    "date_hpd95": "date_95%_HPD",
    "age_mean": "age",
    "age_hpd95": "age_95%_HPD",
}
_DIGITS = {"date": ".10g", "age": ".10g"}  # a year takes four before the point


@dataclass(frozen=True, eq=False)
class AnnotatedTree:
    """A tree and, for each node, its entry in summary.json.

    If the tips have dates, there is their `dating`, and the height of the `youngest` in this tree.
    """

    tree: Tree
    nodes: list[dict[str, Any]]
    dating: Dating | None = None
    youngest: float = 0.0

    def as_nexus(self, name: str) -> str:
        labels = [str(tip + 1) for tip in range(len(self.tree.taxa))]
        comments = [_nexus_comment(self._for_viewers(node)) for node in self.nodes]
        newick = format_newick(self.tree, labels=labels, comments=comments)
        statement = f"tree {name} = [&{'R' if self.tree.rooted else 'U'}] {newick}\n"
        header = trees_header(self.tree.taxa)
        if self.dating:
            origin = f"{self.dating.time_word} {self.dating.time_at(self.youngest):.10g}"
            remark = f"[Heights count from the youngest tip of this tree, at the {origin}]"
            header = header.replace("\n", f"\n{remark}\n", 1)
        return header + statement + TREES_FOOTER

    def _for_viewers(self, node: dict[str, Any]) -> dict[str, Any]:
        """FigTree measures heights from the youngest tip, so its bars must do so too.

        Ours count from the latest date that a tip could have, and an uncertain tip is older.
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
    """The clades of more than half of the samples."""
    taxon_count = len(record.taxa)
    majority = sorted(
        (members.bit_count(), members, slot)
        for slot, members in census.members.items()
        # In an unrooted sample, "all but tip 0" is tip 0's own branch seen from the other end.
        if census.probabilities[slot] > 0.5
        and (record.rooted or members.bit_count() != taxon_count - 1)
    )
    parent = np.full(taxon_count + len(majority), -1, np.int32)
    top = np.arange(taxon_count)
    for node, (_, members, _) in enumerate(majority, taxon_count):
        tips = tips_of(members)
        parent[top[tips]] = node
        top[tips] = node
    slots = [*range(taxon_count), *(slot for _, _, slot in majority)]
    return _annotate(census, record, parent, slots, {})


def mcc_tree(census: TreeCensus, record: RunRecord) -> AnnotatedTree:
    """The sampled topology with the largest product of clade probabilities."""
    parents = census.best.parents[None]
    tree = sample_as_tree(record, parents[0], census.best.quantities["length"])
    slots = census.slots(clades.clade_keys(parents))[0, : len(tree.parent)].tolist()
    sampled = census.best.quantities | {"length": tree.length}
    return _annotate(census, record, tree.parent, slots, sampled)


def _annotate(
    census: TreeCensus,
    record: RunRecord,
    parent: NDArray[np.int32],
    slots: list[int],
    sampled: dict[str, NDArray[np.float64]],
) -> AnnotatedTree:
    """`sampled` stands in for the means of clades that were too rare to be remembered."""
    forgotten = np.array(slots) == census.forgotten_slot
    probabilities = np.where(forgotten, 0.0, census.probabilities[slots])
    nodes: list[dict[str, Any]] = [{"probability": value} for value in probabilities.tolist()]
    means = {}
    for quantity in census.quantities:
        means[quantity] = census.means(quantity, slots)
        if forgotten.any():
            means[quantity][forgotten] = sampled[quantity][forgotten]
        intervals = census.intervals(quantity, slots)
        has_quantity = range(len(slots) - 1)
        if quantity == "height":
            # The tips of a dated tree have heights too.
            has_quantity = range(0 if "rate" in census.quantities else len(record.taxa), len(slots))
        for node in has_quantity:
            interval = None if forgotten[node] else intervals[node]
            nodes[node][f"{quantity}_mean"] = float(means[quantity][node])
            nodes[node][f"{quantity}_hpd95"] = interval and list(interval)

    length, youngest = means["length"], 0.0
    if record.rooted:
        heights = ordered_heights(parent, means["height"], probabilities)
        length, youngest = heights[parent] - heights, float(heights.min())
    length[-1] = 0.0
    for entry, above, branch in zip(nodes, parent.tolist(), length.tolist(), strict=True):
        entry.update(parent=above if above >= 0 else None, length=branch)
    dating = census.dating if census.dating and census.dating.dates else None
    return AnnotatedTree(Tree(record.taxa, parent, length, record.rooted), nodes, dating, youngest)


def ordered_heights(
    parent: NDArray[np.int32], means: NDArray[np.float64], probabilities: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Means over different sets of trees can put a child above its parent: the rarer one yields."""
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


def _nexus_comment(node: dict[str, Any]) -> str:
    fields = []
    for key, nexus_key in _NEXUS_KEYS.items():
        value, digits = node.get(key), _DIGITS.get(key.partition("_")[0], ".6g")
        if isinstance(value, list):
            fields.append(f"{nexus_key}={{{value[0]:{digits}},{value[1]:{digits}}}}")
        elif value is not None:
            # FigTree takes an attribute's type from its text, and "1" would be an integer.
            fields.append(f"{nexus_key}={float(format(value, digits))}")
    return f"[&{','.join(fields)}]"
