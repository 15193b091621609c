"""The text of summary.json. Its keys are described in docs/outputs.md."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

FORMAT_VERSION = 1

Summary = dict[str, Any]  # the whole file
Entry = dict[str, Any]  # one of its parameters, splits or nodes, or another of its parts


def as_json_values(value: Any) -> Any:
    """A copy in plain JSON types, with None for each number that is not finite."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [as_json_values(item) for item in value]
    if isinstance(value, Mapping):
        return {key: as_json_values(item) for key, item in value.items()}
    return value


def json_text(summary: Summary) -> str:
    """One line per entry of the second level: a split or a parameter can be found with grep."""
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    entries = []
    for key, value in summary.items():
        if isinstance(value, dict) and value:
            lines = [f"{encode(name)}: {encode(item)}" for name, item in value.items()]
            text = "{\n  " + ",\n  ".join(lines) + "\n }"
        elif key == "splits" and value:
            text = "[\n  " + ",\n  ".join(map(encode, value)) + "\n ]"
        else:
            text = encode(value)
        entries.append(f" {encode(key)}: {text}")
    return "{\n" + ",\n".join(entries) + "\n}\n"
