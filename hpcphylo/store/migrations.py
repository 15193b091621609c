"""Checkpoints of older formats, in the terms of the newest. docs/checkpoints.md has the layouts."""

import json
import math
import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from hpcphylo.arrays import Arrays, Section, array_text, text_array, under

# Format 4 only adds to format 3, whose readers take what is absent for its default.
LAST_UPGRADED = 2
# Formats 1 and 2 stored no proposal and no plan, so nothing that rests on them can be used.
_NO_VERSION = np.array(0)
_HEADS = ("log_likelihood", "log_prior", "tree_length", "tree_height")


def upgraded(old: Arrays) -> tuple[list[str], dict[str, NDArray]]:
    """Of format 1 or 2: the names that still hold, and new arrays."""
    stale = re.compile(r"warm_up/|sampling/(chain\d+|population)/")
    sampling = Section(old, "sampling")
    new = {
        "warm_up/plan_version": _NO_VERSION,
        "warm_up/stage": np.array(0),
        "warm_up/finished": np.array(bool(sampling)),
    }
    if sampling:
        new["sampling/proposal_version"] = _NO_VERSION
        for chain in _chains(Section(old, "warm_up")):
            guide = Section(old, f"warm_up/{chain}/guide")
            new |= under(f"warm_up/{chain}/training", _training(guide))
        if "schedule" in sampling:
            new |= under("sampling", _markov_sampling(old, sampling))
    return [name for name in old if not stale.match(name)], new


def _chains(names: Iterable[str]) -> set[str]:
    return {found[0] for name in names if (found := re.match(r"chain\d+", name))}


def _training(guide: Arrays) -> dict[str, NDArray]:
    parents, figures = guide["parents"], guide["figures"]
    dimension = guide["starts"].shape[1] - (2 * parents.shape[1] - 1)
    samples = {name: figures[:, column].copy() for column, name in enumerate(_HEADS)} | {
        "parents": parents,
        "lengths": guide["lengths"],
        "positions": figures[:, len(_HEADS) : len(_HEADS) + dimension].copy(),
        "values": np.empty((len(parents), 0)),
    }
    same = ("weights", "jobs", "starts", "length_step", "change_rates")
    return under("samples", samples) | {name: guide[name] for name in same}


def _round_of(iteration: int, every: int) -> int:
    """The round of a lone walker's iteration, with blocks as long as format 3 made them."""
    shortest, longest = math.ceil(16 / every), math.ceil(256 / every)
    number, rows = -1, 0
    while rows <= iteration // every:
        number, rows = number + 1, rows + min(longest, max(shortest, math.ceil(0.12 * rows)))
    return number


def _markov_sampling(old: Arrays, sampling: Arrays) -> dict[str, NDArray]:
    settings = json.loads(array_text(old["study/description"]))["settings"]
    record = json.loads(array_text(old["record"]))
    new = {"rotated_rows": np.array(sampling["iterations"].max() // settings["sample_every"])}
    last = max(int(sampling["iterations"].max()) - 1, 0)
    new["schedule"] = np.append(_round_of(last, settings["sample_every"]), sampling["schedule"][1:])
    if record["finished"]:
        new["evidence"] = np.array(record["log_marginal_likelihood"] or [math.nan] * 2)
        new["no_evidence_reason"] = text_array(record["no_evidence_reason"] or "")
    for name in _chains(sampling):
        chain = Section(sampling, name)
        windows, changes, switches = chain["window_tallies"].sum(axis=0)
        tallies = np.append(chain["move_tallies"], [windows, changes, windows, switches])
        new |= under(
            f"{name}/walker1/chain",
            {
                "iteration": np.array(chain["progress"][0]),
                "states": chain["states"],
                "tallies": tallies.reshape(-1, 2),
                "sweep_statistics": chain["sweep_statistics"],
            },
        )
    return new
