"""What a summary can say of peaks that no chain saw, and of the help that its chains have had."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcphylo.convergence.finds import FEWEST_FINDS, Finds
from hpcphylo.summary.record import RunRecord
from hpcphylo.summary.verdict.causes import named

# A lent split that proves rarer than this was lent in vain.
_WORTH_TELLING = 0.05
_WALKERS_NAMED = 4

Split = dict[str, Any]  # as in summary.json


def search_evidence(
    finds: Finds, splits: list[Split], keys: NDArray[np.uint64], tree_length: float
) -> dict[str, Any]:
    rarest, count = finds.rarest(
        keys,
        np.array([split["probability"] for split in splits]),
        np.array([split["length_mean"] for split in splits]) / tree_length,
    )
    return {
        "searches": finds.searches,
        "fewest_finds": count,
        "wanted_finds": FEWEST_FINDS,
        "split": [] if rarest is None else splits[rarest]["taxa"],
    }


def search_objections(search: dict[str, Any] | None) -> list[str]:
    if not search or search["fewest_finds"] >= search["wanted_finds"]:
        return []
    return [
        f"only {search['fewest_finds']} of {search['searches']} searches found the split "
        f"{named(search['split'])} (want {search['wanted_finds']}), so peaks may have been missed"
    ]


def search_sentence(summary: dict[str, Any]) -> str:
    if not (search := summary["search"]):
        return "There is no record of a search for peaks."
    return (
        f"Search for peaks: each split that marks one was found by at least "
        f"{search['fewest_finds']} of {search['searches']} independent searches."
    )


def loans(record: RunRecord, splits: list[Split], keys: NDArray[np.uint64]) -> list[dict[str, Any]]:
    """For each chain that learnt splits from the others: how many, and the likeliest of them."""
    places = {key: at for at, key in enumerate(keys.tolist())}
    lent: dict[int, list[int]] = {}
    for chain, key in record.lent:
        if key in places and splits[places[key]]["probability"] >= _WORTH_TELLING:
            lent.setdefault(chain, []).append(places[key])
    return [
        {"chain": chain + 1, "splits": len(own), "split": splits[min(own)]["taxa"]}
        for chain, own in sorted(lent.items())
    ]


def notes_on_help(summary: dict[str, Any], record: RunRecord) -> list[str]:
    notes = []
    if lent := summary["lent"]:
        counts = ", ".join(f"{loan['splits']} to chain {loan['chain']}" for loan in lent)
        notes.append(
            f"The chains lent each other splits ({counts}), such as {named(lent[0]['split'])}. "
            "Their agreement on those does not show that no peak was missed; only the searches do."
        )
    if freed := sorted(set(map(tuple, record.freed))):
        names = [f"walker {walker + 1} of chain {chain + 1}" for chain, walker in freed]
        more = f" and {len(names) - _WALKERS_NAMED} more" * (len(names) > _WALKERS_NAMED)
        notes.append(
            "Frozen on a far lower peak, and started again from another walker's tree: "
            f"{', '.join(names[:_WALKERS_NAMED])}{more}."
        )
    if record.first_row:
        notes.append(
            f"Each chain's first {record.first_row:,} samples were drawn before its walkers had "
            "spread over the peaks. They are left out here, but not from the chain files."
        )
    return notes
