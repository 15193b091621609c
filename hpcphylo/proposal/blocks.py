"""Plans which parameters a Metropolis move changes together, as one block.

Each partition's own parameters are a block, whose move costs only that partition's likelihood.
Parameters that trade off against the tree's length move with a scaling of the tree.
"""

from dataclasses import dataclass, field

from hpcphylo.proposal.coordinates import Coordinates

# Where the tree may not be scaled, the multipliers move in blocks of this many.
_MULTIPLIERS_TOGETHER = 8


@dataclass(frozen=True)
class BlockPlan:
    """Without a `partition`, a block is conditioned on all else, and `given` is not used."""

    coordinates: list[int]
    partition: int = -1
    given: list[int] = field(default_factory=list)


def plan_blocks(space: Coordinates, *, scale_tree: bool) -> list[BlockPlan]:
    # A dated tree cannot be scaled, and its clock and prior have moves of their own.
    dated = bool(space.posterior.model.dating)
    scale_tree = scale_tree and not dated
    length, prior = [space.length] * scale_tree, space.of_tree_prior * (not dated)
    if space.partitions == 1:
        everything = sorted(space.linked_to[0] + prior)
        shared = [everything + length if space.dimension else []]
        shared.append(space.like_rates + length if space.like_rates else [])
    else:
        shared = [
            span + length * (2 * len(members) > space.partitions)
            for members, span in space.linked.items()
        ]
        if not any(space.length in span for span in shared):
            shared.append(length)
        for first in range(0, 0 if scale_tree else len(space.of_masses), _MULTIPLIERS_TOGETHER):
            shared.append(space.of_masses[first : first + _MULTIPLIERS_TOGETHER])
    if prior:
        shared += [prior, prior + length]
    elif not space.dimension and space.posterior.rooted:
        shared.append(length)
    spans = dict.fromkeys(map(tuple, shared))
    return _of_partitions(space, scale_tree) + [BlockPlan(list(span)) for span in spans if span]


def _of_partitions(space: Coordinates, scale_tree: bool) -> list[BlockPlan]:
    found = []
    for partition, own in enumerate(space.own):
        rate, linked = [space.of_partition(partition)], space.linked_to[partition]
        if scale_tree and space.of_masses:
            found.append(BlockPlan(own + rate, partition, linked))
        elif own:
            found.append(BlockPlan(own, partition, linked + rate))
    return found


def plan_singles(space: Coordinates, *, scale_tree: bool) -> list[BlockPlan]:
    """A block for each coordinate, for use before anything is known of their correlations."""
    singles = {
        coordinate: BlockPlan([coordinate], block.partition)
        for block in plan_blocks(space, scale_tree=scale_tree)
        for coordinate in block.coordinates
    }
    if scale_tree and not space.posterior.model.dating:
        singles[space.length] = BlockPlan([space.length])
    return list(singles.values())
