"""The polytomies of a parsimony tree of nearly identical sequences, and their resolution by date.

Resolved at random, nearly every node of a polytomy would have to be older than its oldest tip, and
local moves take thousands of tours to sort that out.
"""

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.tree_walks import Floats, Parents


def polytomies(parents: Parents, changes: Floats) -> NDArray[np.intp]:
    """For each node but the root, the one that it hangs from once branches without changes go."""
    above, is_bare = parents.tolist(), (changes == 0).tolist()
    for node in reversed(range(len(above) - 1)):
        if is_bare[parent := above[node]] and above[parent] >= 0:
            above[node] = above[parent]
    return np.array(above[:-1])


def resolved_by_date(
    parents: Parents,
    changes: Floats,
    tips: Floats,
    change_time: float,
    generator: np.random.Generator,
) -> tuple[Parents, Floats]:
    """The parents and times of a rooted tree with the same polytomies, for tips of these heights.

    A lineage takes `change_time` to gain a change, and `changes` counts those of each branch.
    """
    taxa, mean = len(tips), max(changes.sum(), 1) / len(changes)
    # About the posterior mean of a branch's time, per change that it has and for one more.
    step = change_time * mean / (1 + mean)
    members: dict[int, list[int]] = {}
    for node, top in enumerate(polytomies(parents, changes).tolist()):
        if node < taxa or changes[node]:
            members.setdefault(top, []).append(node)
    tree, new_number = _GrowingTree(tips), {tip: tip for tip in range(taxa)}
    for top in sorted(members):
        lineages = [(new_number[node], step * changes[node]) for node in members[top]]
        new_number[top] = tree.coalesce(lineages, 2 * step, generator)
    heights = np.array(tree.heights)
    return tree.parents, heights[tree.parents] - heights


class _GrowingTree:
    def __init__(self, tips: Floats) -> None:
        self.heights: list[float] = tips.tolist()
        self.parents = np.full(2 * len(tips) - 1, -1, np.int32)

    def coalesce(
        self, lineages: list[tuple[int, float]], wait: float, generator: np.random.Generator
    ) -> int:
        """Joins these nodes, each after its own delay, and returns the last merge.

        Going back in time, each lineage joins a random other one after a mean `wait`.
        """
        waiting = sorted(((self.heights[node] + delay, node) for node, delay in lineages))[::-1]
        now, first = waiting.pop()
        present = [first]
        while waiting or len(present) > 1:
            now += generator.exponential(wait / (len(present) - 1)) if present[1:] else np.inf
            if waiting and waiting[-1][0] < now:
                now, node = waiting.pop()
                present.append(node)
                continue
            pair = [present.pop(generator.integers(len(present))) for _ in range(2)]
            self.parents[pair] = len(self.heights)
            present.append(len(self.heights))
            self.heights.append(now)
        return present[0]
