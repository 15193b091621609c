from hpcphylo.proposal.guide import GuideTables

class Guide:
    def __init__(self, tables: GuideTables) -> None: ...
    split_count: int
