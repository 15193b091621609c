from hpcphylo._native.window import Window

class Base:
    window: Window
    def frame(self, top: int) -> None: ...
