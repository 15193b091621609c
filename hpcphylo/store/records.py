"""Dataclasses of arrays, to and from the named arrays of a checkpoint.

A field is an array, a number, another such dataclass or None, or a tuple of them. A tuple of flat
ones takes two arrays per field however long it is, since a file with thousands of datasets is slow.
"""

import math
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from itertools import count, takewhile
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from hpcphylo.arrays import Arrays, Section, under

T = TypeVar("T")


def to_arrays(record: Any) -> dict[str, NDArray]:
    arrays: dict[str, NDArray] = {}
    for field in fields(record):
        value = getattr(record, field.name)
        if is_dataclass(value):
            arrays |= under(field.name, to_arrays(value))
        elif isinstance(value, tuple):
            arrays |= under(field.name, _packed(value))
        elif value is not None:
            arrays[field.name] = np.asarray(value)
    return arrays


def from_arrays(kind: type[T], arrays: Arrays) -> T:
    values: dict[str, Any] = {}
    for name, hint in get_type_hints(kind).items():
        inner = next((each for each in (hint, *get_args(hint)) if is_dataclass(each)), None)
        if name not in arrays and name in getattr(kind, "ADDED_LATER", ()):
            continue
        if not isinstance(inner, type):
            values[name] = _plain(arrays[name])
        elif get_origin(hint) is tuple:
            values[name] = _unpacked(inner, Section(arrays, name))
        else:
            section = Section(arrays, name)
            values[name] = from_arrays(inner, section) if section else None
    return kind(**values)


def _plain(array: NDArray) -> Any:
    return array if array.ndim else array.item()


def _is_flat(kind: type) -> bool:
    return not any(map(is_dataclass, get_type_hints(kind).values()))


def _packed(records: Sequence[Any]) -> dict[str, NDArray]:
    arrays: dict[str, NDArray] = {}
    if records and not _is_flat(type(records[0])):
        for number, record in enumerate(records):
            arrays |= under(str(number), to_arrays(record))
        return arrays
    for field in fields(records[0]) if records else ():
        column = [np.asarray(getattr(record, field.name)) for record in records]
        arrays[field.name] = np.concatenate(column, axis=None)
        arrays[f"{field.name}_shapes"] = np.array([entry.shape for entry in column], np.int64)
    return arrays


def _unpacked(kind: Any, arrays: Arrays) -> tuple:
    if not _is_flat(kind):
        sections = takewhile(bool, (Section(arrays, str(number)) for number in count()))
        return tuple(from_arrays(kind, section) for section in sections)
    columns = []
    for field in fields(kind) if arrays else ():
        shapes = arrays[f"{field.name}_shapes"].tolist()
        parts = np.split(arrays[field.name], np.cumsum(list(map(math.prod, shapes)))[:-1])
        columns.append([_plain(p.reshape(shape)) for p, shape in zip(parts, shapes, strict=True)])
    return tuple(kind(*row) for row in zip(*columns, strict=True))
