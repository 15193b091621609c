from hpcphylo._native.anchors import Anchors
from hpcphylo._native.base import Base
from hpcphylo._native.guide import Guide
from hpcphylo._native.look_ahead import LookAhead
from hpcphylo._native.window import Window

class GuidedBase(Base):
    def __init__(
        self, window: Window, guide: Guide, look_ahead: LookAhead | None = None
    ) -> None: ...
    anchors: Anchors
    def frame_whole(self) -> None: ...
