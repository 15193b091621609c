"""Dataclasses to and from what a checkpoint keeps, under the names that schema.py gives them.

A field is stored under its own name unless its class says otherwise, so a renamed field keeps its
place in the file with `STORED_AS = {"new_name": "stored_name"}`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from itertools import count, takewhile
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.store.schema import GROUPS, Entry, entries

T = TypeVar("T")


def _fields(kind: Any, group: str | None = None) -> dict[str, Entry]:
    """The schema's entry for each attribute of a dataclass, in the schema's order."""
    renamed, listed = getattr(kind, "STORED_AS", {}), entries(group or kind.__name__)
    attributes = {renamed.get(field.name, field.name): field.name for field in fields(kind)}
    if unmatched := attributes.keys() ^ {entry.name for entry in listed}:
        raise TypeError(f"{kind.__name__} and store/schema.py differ in {sorted(unmatched)}")
    return {attributes[entry.name]: entry for entry in listed}


def to_object(record: Any, group: str | None = None) -> dict[str, Any]:
    """The record's values by their stored names, for JSON."""
    return {e.name: getattr(record, name) for name, e in _fields(type(record), group).items()}


def from_object(kind: type[T], stored: Mapping[str, Any], group: str | None = None) -> T:
    listed = _fields(kind, group).items()
    return kind(**{n: stored[e.name] for n, e in listed if e.name in stored or not e.added_later})


def to_arrays(record: Any, group: str | None = None) -> dict[str, NDArray]:
    arrays: dict[str, NDArray] = {}
    for attribute, entry in _fields(type(record), group).items():
        value = getattr(record, attribute)
        if entry.type not in GROUPS:
            arrays[entry.name] = np.asarray(value)
        elif entry.is_tuple:
            arrays |= under(entry.name, _packed(value, entry.type))
        elif value is not None:
            arrays |= under(entry.name, to_arrays(value, entry.type))
    return arrays


def from_arrays(kind: type[T], arrays: Arrays, group: str | None = None) -> T:
    values, hints = {}, get_type_hints(kind)
    for attribute, entry in _fields(kind, group).items():
        if entry.type in GROUPS:
            hint, section = hints[attribute], Section(arrays, entry.name)
            inner = next(each for each in (hint, *get_args(hint)) if is_dataclass(each))
            read: Any = _unpacked if entry.is_tuple else from_arrays
            absent = () if entry.is_tuple else None
            values[entry.name] = read(inner, section, entry.type) if section else absent
        elif entry.name in arrays:
            values[entry.name] = _plain(arrays[entry.name])
    return from_object(kind, values, group)


def to_table(record: Any) -> NDArray[np.float64]:
    """The fields side by side, for a record whose fields have the same number of rows."""
    return np.column_stack(list(to_object(record).values()))


def from_table(like: T, table: NDArray[np.float64]) -> T:
    """The inverse of `to_table`; the fields take their widths and types from those of `like`."""
    columns, start = {}, 0
    for name, model in to_object(like).items():
        stop = start + math.prod(model.shape[1:])
        column = np.array(table[:, start:stop], model.dtype, order="C")
        columns[name], start = column.reshape(len(table), *model.shape[1:]), stop
    return from_object(type(like), columns)


def _plain(array: NDArray) -> Any:
    return array if array.ndim else array.item()


def is_flat(group: str) -> bool:
    """Whether a tuple of such records is joined field by field; if not, each has its own group."""
    return not any(entry.type in GROUPS for entry in entries(group))


def _packed(records: Sequence[Any], group: str) -> dict[str, NDArray]:
    """Flat records are joined, because a file with thousands of datasets is slow."""
    rows = [to_arrays(record, group) for record in records]
    if not is_flat(group):
        return {f"{n}/{name}": array for n, row in enumerate(rows) for name, array in row.items()}
    arrays = {}
    for name in rows[0] if rows else ():
        arrays[name] = np.concatenate([row[name] for row in rows], axis=None)
        arrays[f"{name}_shapes"] = np.array([row[name].shape for row in rows], np.int64)
    return arrays


def _unpacked(kind: Any, arrays: Arrays, group: str) -> tuple:
    if not is_flat(group):
        sections = takewhile(bool, (Section(arrays, str(number)) for number in count()))
        return tuple(from_arrays(kind, section, group) for section in sections)
    columns = {}
    for name in (entry.name for entry in entries(group) if entry.name in arrays):
        shapes = arrays[f"{name}_shapes"].tolist()
        parts = np.split(arrays[name], np.cumsum(list(map(math.prod, shapes)))[:-1])
        columns[name] = [_plain(p.reshape(shape)) for p, shape in zip(parts, shapes, strict=True)]
    rows = zip(*columns.values(), strict=True)
    return tuple(from_object(kind, dict(zip(columns, row, strict=True)), group) for row in rows)
