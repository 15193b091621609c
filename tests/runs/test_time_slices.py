import os
import re
import signal
from itertools import count
from pathlib import Path

import pytest
from rig import posterior_of

import hpcphylo
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.slices import long_turns
from hpcphylo.samplers.pg import ParticleGibbs


@pytest.mark.parametrize(("warm_up", "base"), [(0, "prior"), (1, "guided")])
def test_a_signal_ends_a_slice_at_once(small, tmp_path, monkeypatch, warm_up, base):
    calls, advance = count(1), ParticleGibbs.advance

    def signalling(*arguments, **options):
        if next(calls) == 3:
            signal.raise_signal(signal.SIGUSR1)
        return advance(*arguments, **options)

    monkeypatch.setattr(ParticleGibbs, "advance", signalling)
    monkeypatch.setattr("hpcphylo.runs.run.SLICE_SECONDS", 1000)
    settings = hpcphylo.Settings(warm_up=warm_up, base=base, seed=1)
    with pytest.raises(hpcphylo.Stopped):
        hpcphylo.run(small, tmp_path, settings, quiet=True)
    assert next(calls) == 4


def turn():
    found = re.search(r"se\.slice\s*:\s*(\d+)", Path("/proc/thread-self/sched").read_text())
    return int(found[1]) if found else pytest.skip("this kernel does not show its turns")


def test_long_turns_are_granted_and_given_back():
    version = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
    if version < (6, 12) or not Path("/proc/thread-self/sched").exists():
        pytest.skip("needs Linux 6.12")
    usual, niceness = turn(), os.nice(0)
    world, posterior = Group(), posterior_of(("A", "C", "G"))
    with long_turns(world, posterior):
        assert turn() == usual
    world.crowding = 2
    with long_turns(world, posterior, team_size=2):
        assert turn() == usual
    with long_turns(world, posterior):
        assert turn() == 100_000_000
    assert (turn(), os.nice(0)) == (usual, niceness)
