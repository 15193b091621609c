"""Named arrays, the form in which each part of a run hands its state to a checkpoint.

Names are paths, such as `sampling/chain1/proposal/widths`. store/schema.py lists them all.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = Mapping[str, NDArray]


def text_array(text: str) -> NDArray[np.uint8]:
    return np.frombuffer(text.encode("utf-8", "surrogatepass"), np.uint8)


def array_text(array: NDArray[np.uint8]) -> str:
    return array.tobytes().decode("utf-8", "surrogatepass")


def under(prefix: str, arrays: Arrays) -> dict[str, NDArray]:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


class Section(Mapping[str, NDArray]):
    """The inverse of `under`. It reads an array only when that is asked for."""

    def __init__(self, arrays: Arrays, prefix: str) -> None:
        self._arrays, self._prefix = arrays, f"{prefix}/"

    def __getitem__(self, name: str) -> NDArray:
        return self._arrays[self._prefix + name]

    def __contains__(self, name: object) -> bool:
        return f"{self._prefix}{name}" in self._arrays

    def get(self, name: str, default: Any = None) -> Any:
        """A checkpoint takes a missing array for damage, so it is not asked for one."""
        return self[name] if name in self else default  # noqa: SIM401

    def __iter__(self) -> Iterator[str]:
        start = len(self._prefix)
        return (name[start:] for name in self._arrays if name.startswith(self._prefix))

    def __len__(self) -> int:
        return sum(1 for _ in self)
