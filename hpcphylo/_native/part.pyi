from typing import Self

from hpcphylo._native.model import CompiledModel
from hpcphylo.model.parameters import Parameter

class Part:
    name: str
    description: str
    default_epochs: int
    fewest_epochs: int
    epochs: int
    taxa: int
    def __init__(self, epochs: int | None = None) -> None: ...
    def parameters(self) -> list[Parameter]: ...
    def bound(self, model: CompiledModel, first_row: int, taxa: int) -> Self: ...
