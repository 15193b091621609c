"""What runs write is what store/schema.py declares, and that changes only with the version."""

import hashlib
import json
import re
from dataclasses import dataclass, fields

import numpy as np
import pytest
from released_runs import unpack

import hpcphylo
from hpcphylo.arrays import array_text
from hpcphylo.model.samples import Samples
from hpcphylo.runs import run
from hpcphylo.store.checkpoint import open_checkpoint
from hpcphylo.store.records import from_arrays, from_table, is_flat, to_arrays, to_table
from hpcphylo.store.schema import FORMAT_VERSION, GROUPS, entries

# Add a line for each new format. Never change that of a format which has been released.
DIGESTS = {
    4: "4b44617dc4f3",
    5: "1da82ff84d39",
    6: "72d295ea628b",
    7: "5a60f9d414a3",
    8: "f0b25a2526da",
    9: "41f6ae067d40",
}


def declared(group="Checkpoint", prefix=""):
    """The type of each dataset that the schema allows, by its path."""
    types = {}
    for entry in entries(group):
        path = prefix + entry.name
        if entry.type not in GROUPS:
            types[path] = entry.type
        elif entry.is_tuple and is_flat(entry.type):
            joined = declared(entry.type, f"{path}/")
            types |= joined | {f"{name}_shapes": "int64" for name in joined}
        else:
            types |= declared(entry.type, f"{path}/#/" if entry.is_tuple else f"{path}/")
    return types


def names(group):
    return [entry.name for entry in entries(group)]


def assert_declared(arrays):
    types = declared()
    for name, array in arrays.items():
        path = re.sub(r"\d+", "#", name)
        assert path in types, f"{name} is not in store/schema.py"
        assert np.issubdtype(array.dtype, getattr(np, types[path].replace("bool", "bool_"))), name


def test_the_schema_changes_only_with_the_format_version():
    objects = [sorted(names(group)) for group in ("Description", "Settings", "RunRecord")]
    whole = [declared(), names("Samples"), objects]
    digest = hashlib.sha256(json.dumps(whole, sort_keys=True).encode()).hexdigest()[:12]
    assert DIGESTS.get(FORMAT_VERSION) == digest, "see 'Changing the format' in docs/checkpoints.md"


@pytest.mark.parametrize(
    "options",
    [
        {"model": "HKY+G", "partitions": "codon", "walkers": 2, "iterations": 40},
        {"sampler": "ipmcmc", "tree": "clock", "iterations": 3},
        {"sampler": "smc", "particles": 20, "iterations": 2},
    ],
    ids=["pg", "ipmcmc", "smc"],
)
def test_every_checkpoint_of_a_run_follows_the_schema(small, tmp_path, monkeypatch, options):
    written = {}

    def collect(folder, parts):
        parts = list(parts)
        for part in parts:
            written.update({name: np.asarray(array) for name, array in part.items()})
        if json.loads(array_text(written["record"]))["finished"]:
            write(folder, parts)

    write = run.write_checkpoint
    monkeypatch.setattr(run, "write_checkpoint", collect)
    monkeypatch.setattr(run, "SLICE_SECONDS", 0)
    settings = hpcphylo.Settings(warm_up=0.05, chains=1, **options)
    hpcphylo.run(small, tmp_path, settings, checkpoint_every=1e-9, quiet=True)

    assert any("/job" in name for name in written)
    assert any(re.search("/population/|/smc_node", name) for name in written)
    assert_declared(written)
    assert list(json.loads(array_text(written["record"]))) == names("RunRecord")
    description = json.loads(array_text(written["study/description"]))
    assert list(description["settings"]) == names("Settings")
    assert set(description) == set(names("Description"))


@pytest.mark.parametrize("case", ["warm-up", "ipmcmc", "smc", "finished"])
def test_the_stored_runs_of_this_format_follow_the_schema(tmp_path, case):
    unpack(f"format-{FORMAT_VERSION}", case, tmp_path)
    with open_checkpoint(tmp_path) as checkpoint:
        assert_declared(checkpoint)


def test_renamed_and_reordered_fields_keep_their_stored_names():
    @dataclass
    class Renamed:
        outside_tip: int
        keys: np.ndarray
        STORED_AS = {"outside_tip": "root_tips", "keys": "clades"}

    arrays = to_arrays(Renamed(3, np.arange(2, dtype=np.uint64)), "SprTargets")
    assert {name: array.tolist() for name, array in arrays.items()} == {
        "clades": [0, 1],
        "root_tips": 3,
    }
    assert from_arrays(Renamed, arrays, "SprTargets").outside_tip == 3


def test_a_field_that_the_schema_lacks_is_refused():
    @dataclass
    class Grown:
        clades: int = 0
        root_tips: int = 0
        weight: int = 0

    with pytest.raises(TypeError, match="weight"):
        to_arrays(Grown(), "SprTargets")


def test_the_columns_of_a_table_are_in_the_order_of_the_schema():
    stored = {name: np.full((2, 1), place) for place, name in enumerate(names("Samples"))}
    samples = from_arrays(Samples, stored)
    table = to_table(samples)
    assert table.tolist() == [list(range(len(fields(Samples))))] * 2
    assert to_table(from_table(samples, table)).tolist() == table.tolist()
