from typing import final

from hpcphylo._native.anchors import Anchors

@final
class SplitLaw:
    def __init__(self, anchors: Anchors) -> None: ...
