from hpcphylo._native.state import State

class Window:
    def __init__(self, state: State) -> None: ...
    state: State
