"""Sets of taxa as NEXUS writes them: names, numbers, ranges such as `2-.`, and earlier sets."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.text.commands import QUOTED, Statement, unquote
from hpcphylo.formats.text.faults import shown
from hpcphylo.formats.text.names import NameIndex, ignoring_underscores

_ITEM = re.compile(
    r"([0-9]{1,9}|\.)(?:\s*-\s*([0-9]{1,9}|\.))?(?:\s*\\\s*([0-9]{1,9}))?(?![^\s,])"
    rf"|{QUOTED}|[^\s,]+"
)


class TaxonSets:
    def __init__(self, taxa: Sequence[str]) -> None:
        self._count = len(taxa)
        self._index = NameIndex(taxa, ignore_case=True)
        self._named: dict[str, NDArray[np.bool_]] = {}

    def define(self, name: str, members: NDArray[np.bool_]) -> None:
        self._named[ignoring_underscores(name).casefold()] = members

    def members(self, statement: Statement, text: str) -> NDArray[np.bool_]:
        chosen = np.zeros(self._count, bool)
        for item in _ITEM.finditer(text):
            name = unquote(item[0])
            if item[1] and (numbers := self._numbers(item)):
                chosen[numbers.start : numbers.stop : numbers.step] = True
            elif (position := self._index.find(name)) is not None:
                chosen[position] = True
            elif (earlier := self._named.get(ignoring_underscores(name).casefold())) is not None:
                chosen |= earlier
            elif name.lower() == "all":
                chosen[:] = True
            else:
                raise statement.fault(
                    f"{statement.keyword} has {shown(name)}, which is no taxon, no taxset and no "
                    f"range within 1-{self._count}. Correct it."
                )
        return chosen

    def _numbers(self, item: re.Match[str]) -> range:
        first, last = (self._count if n == "." else int(n) for n in (item[1], item[2] or item[1]))
        step = int(item[3] or 1)
        return range(first - 1, last, step) if step and first and last <= self._count else range(0)
