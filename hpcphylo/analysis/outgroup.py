"""Checks the names given to --outgroup, before a run and again for each summary."""

from collections.abc import Sequence

from hpcphylo.errors import InputError
from hpcphylo.formats.text.faults import MAX_LISTED_FAULTS
from hpcphylo.formats.text.names import NameIndex


def check_outgroup(taxa: Sequence[str], outgroup: Sequence[str]) -> None:
    faults, known, index = [], set(taxa), NameIndex(taxa)
    unknown = [name for name in outgroup if name not in known]
    for name in unknown[:MAX_LISTED_FAULTS]:
        near = index.nearest(name)
        remedy = f"did you mean {near!r}?" if near else "`hpcphylo check --json` lists them."
        faults.append(f"the outgroup {name!r} is not one of the taxa: {remedy}")
    if more := len(unknown[MAX_LISTED_FAULTS:]):
        faults.append(f"... and {more} more.")
    if set(outgroup) >= known:
        faults.append("the outgroup holds every taxon: leave some for the ingroup.")
    if faults:
        raise InputError("\n  ".join(faults))
