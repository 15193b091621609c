from typing import final

from hpcphylo.proposal.guide import GuideTables

@final
class Guide:
    def __init__(self, tables: GuideTables) -> None: ...
    @property
    def split_count(self) -> int: ...
