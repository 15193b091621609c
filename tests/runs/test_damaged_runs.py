import random
import shutil

import h5py
import pytest
from launching import QUICK, contents

import hpcphylo
from hpcphylo.errors import InputError
from hpcphylo.store.checkpoint import open_checkpoint
from hpcphylo.store.schema import FORMAT_VERSION


@pytest.mark.parametrize("command", ["resume", "summarize"])
@pytest.mark.parametrize("share", [0, 0.5, 0.99])
def test_a_checkpoint_cut_short(refused, finished, command, share):
    path = finished / "checkpoint.h5"
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert "is damaged" in refused(command, finished)


def test_a_changed_value_fails_its_checksum(refused, finished):
    with h5py.File(finished / "checkpoint.h5", "r+") as file:
        file["sampling/chain2/walker1/chain/states"][0, -1] += 1e-9
    assert "sampling/chain2/walker1/chain/states fails its checksum" in refused("resume", finished)


@pytest.mark.parametrize(
    "name", ["sampling/chain2/walker1/chain/states", "sampling", "record", "warm_up"]
)
def test_a_missing_part_never_restarts_the_run(refused, finished, name):
    with h5py.File(finished / "checkpoint.h5", "r+") as file:
        del file[name]
    assert "is damaged" in refused("resume", finished)


def test_no_flipped_bit_changes_what_is_read(finished):
    def read():
        with open_checkpoint(finished) as checkpoint:
            return {name: (a.dtype, a.shape, a.tobytes()) for name, a in checkpoint.items()}

    path, chance, noticed = finished / "checkpoint.h5", random.Random(1), 0
    sound, expected = path.read_bytes(), read()
    for place in chance.sample(range(len(sound)), 40) + chance.sample(range(4096), 40):
        damaged = bytearray(sound)
        damaged[place] ^= 1 << chance.randrange(8)
        path.write_bytes(damaged)
        try:
            assert read() == expected
        except InputError:
            noticed += 1
    assert noticed > 40


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_checkpoint_that_the_caller_has_open_is_sound(finished, mode):
    with h5py.File(finished / "checkpoint.h5", mode) as file:
        assert hpcphylo.load(finished).summary["samples"]["per_chain"] == 60
        longer = hpcphylo.resume(finished, iterations=61, quiet=True)
        assert longer.summary["samples"]["per_chain"] == 61
        assert file["sampling/iterations"][()].tolist() == [60, 60]


def test_an_hdf5_that_cannot_switch_its_locks_off(finished, monkeypatch):
    class OldFile(h5py.File):
        def __init__(self, *arguments, locking=None, **options):
            if locking is not None:
                raise ValueError("HDF5 version >= 1.12.1 or 1.10.x >= 1.10.7 required")
            super().__init__(*arguments, **options)

    monkeypatch.setattr(h5py, "File", OldFile)
    assert hpcphylo.resume(finished, iterations=61, quiet=True).summary["finished"]


def test_a_newer_format(refused, finished):
    with h5py.File(finished / "checkpoint.h5", "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    assert "Upgrade hpcphylo" in refused("resume", finished)


def test_another_programs_file(refused, finished):
    h5py.File(finished / "checkpoint.h5", "w").close()
    assert "not a checkpoint of hpcphylo" in refused("resume", finished)


def test_no_checkpoint_is_no_fresh_start(refused, finished):
    (finished / "checkpoint.h5").unlink()
    assert "has no checkpoint.h5" in refused("resume", finished)


def test_the_checkpoint_of_another_model(cli, refused, small, finished):
    cli("run", small, "-o", "other", *QUICK, "--iterations", 5, "--model", "JC")
    shutil.copy("other/checkpoint.h5", finished)
    assert "not the file that the checkpoint" in refused("resume", finished)


@pytest.mark.parametrize("name", ["chain1.log", "chain2.trees"])
@pytest.mark.parametrize("damage", ["removed", "cut", "edited"])
def test_damaged_samples(refused, finished, name, damage):
    path = finished / name
    text = path.read_text()
    path.unlink()
    if damage != "removed":
        path.write_text(text[:-100] if damage == "cut" else text.replace("7", "8", 1))
    assert name in refused("resume", finished, "--iterations", 70)


def test_force_replaces_the_run_and_nothing_else(cli, refused, small, finished):
    (finished / "notes.txt").write_text("mine")
    run = ["run", small, "-o", finished, *QUICK, "--iterations", 5, "--chains", 1]
    assert "--force" in refused(*run)
    assert "kappa" in refused(*run, "--force", "--fix", "kappa=-1")
    cli(*run, "--force")
    assert set(contents(finished, "chain*")) == {"chain1.log", "chain1.trees"}
    assert (finished / "notes.txt").read_text() == "mine"
