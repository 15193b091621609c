from hpcphylo._native.base import Base
from hpcphylo._native.parsimony import Parsimony
from hpcphylo._native.window import Window

class StepwiseBase(Base):
    def __init__(self, window: Window, parsimony: Parsimony) -> None: ...
    def cut(self, key: int) -> list[int]: ...
