"""How independent the chains were: what their searches found, and what they learnt from each other.

Chains that have shared a peak will agree on it, so only the searches show that none was missed.
"""

import numpy as np

from hpcphylo.formats.text.faults import listed
from hpcphylo.summary.record import RunRecord
from hpcphylo.summary.summary_json import Entry, Summary
from hpcphylo.summary.trees.split_table import Splits
from hpcphylo.summary.wording import has_enough_finds, named
from hpcphylo.warm_up.finds import FEWEST_FINDS, Finds

# A lent split that proves rarer than this is not reported.
_WORTH_TELLING = 0.05
_WALKERS_NAMED = 4


def search_evidence(finds: Finds, splits: Splits, tree_length: float) -> Entry:
    """The `search` of summary.json."""
    entries = list(splits.values())
    rarest, count = finds.rarest(
        np.array(list(splits), np.uint64),
        np.array([split["probability"] for split in entries]),
        np.array([split["length_mean"] for split in entries]) / tree_length,
    )
    return {
        "searches": finds.searches,
        "fewest_finds": count,
        "wanted_finds": FEWEST_FINDS,
        "whole_peaks": finds.are_whole,
        "split": [] if rarest is None else entries[rarest]["taxa"],
    }


def search_objections(search: Entry | None) -> list[str]:
    if not search or has_enough_finds(search):
        return []
    return [
        f"only {search['fewest_finds']} of {search['searches']} searches found the split "
        f"{named(search['split'])} (want {search['wanted_finds']}), so peaks may have been missed"
    ]


def loans(record: RunRecord, splits: Splits) -> list[Entry]:
    """For each chain that learnt splits from the others: how many, and the likeliest of them."""
    told = [key for key, split in splits.items() if split["probability"] >= _WORTH_TELLING]
    lent: dict[int, list[int]] = {}
    for chain, key in record.lent:
        if key in told:
            lent.setdefault(chain, []).append(key)
    return [
        {"chain": chain + 1, "splits": len(own), "split": splits[min(own, key=told.index)]["taxa"]}
        for chain, own in sorted(lent.items())
    ]


def notes_on_reviews(summary: Summary, record: RunRecord) -> list[str]:
    notes = []
    if lent := summary["lent"]:
        counts = ", ".join(f"{loan['splits']} to chain {loan['chain']}" for loan in lent)
        notes.append(
            f"The chains lent each other splits ({counts}), such as {named(lent[0]['split'])}. "
            "Their agreement on those does not show that no peak was missed; only the searches do."
        )
    if freed := sorted(set(map(tuple, record.freed))):
        names = [f"walker {walker + 1} of chain {chain + 1}" for chain, walker in freed]
        notes.append(
            "Frozen on a far lower peak, and started again from another walker's tree: "
            f"{listed(names, _WALKERS_NAMED)}."
        )
    if record.first_row:
        notes.append(
            f"Each chain's first {record.first_row:,} samples were drawn before its walkers had "
            "spread over the peaks. They are left out here, but not from the chain files."
        )
    return notes
