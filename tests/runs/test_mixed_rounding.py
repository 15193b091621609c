"""Ranks that share a chain must hold one state, however differently they round.

As a script, under a launcher: ALIGNMENT FOLDER SETTINGS.
"""

import json
import os
import platform
import sys

import pytest
from launching import ROOT, call, mpich, summary

import hpcphylo
from hpcphylo.parallel.world import world
from hpcphylo.proposal import branch_lengths as branch_laws
from hpcphylo.samplers.metropolis import Metropolis
from hpcphylo.samplers.pg import ParticleGibbs

ROUNDINGS = {
    "older processor": ["OPENBLAS_CORETYPE=Nehalem", "GLIBC_TUNABLES=glibc.cpu.hwcaps=-AVX2,-FMA"],
    "nudged": ["NUDGE=1"],
}
CASES = {
    "pg": {},
    "pg-no-data": {"prior_only": True},
    "pg-clock": {"tree": "clock"},
    "pgas": {"sampler": "pgas", "proposal": "rdoup", "tree": "clock"},
    "ipmcmc": {"sampler": "ipmcmc", "nodes": 1, "conditional_nodes": 1},
    "ipmcmc-nodes": {"sampler": "ipmcmc", "nodes": 3, "conditional_nodes": 2, "iterations": 30},
    "smc": {"sampler": "smc", "particles": 200, "iterations": 3},
}


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    """Equal sequences make ties, which the last bit decides."""
    alignment = hpcphylo.read(ROOT / "examples/mtprim9.nuc")
    rows = [alignment.cells[row, :200].tobytes().decode() for row in (0, 0, 0, 1, 1, 2, 5, 5, 8)]
    path = tmp_path_factory.mktemp("twins") / "twins.fasta"
    path.write_text("".join(f">t{index}\n{row}\n" for index, row in enumerate(rows)))
    return path


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_ranks_that_round_differently_hold_one_state(twins, tmp_path, rounding, case):
    if rounding == "older processor" and platform.machine() != "x86_64":
        pytest.skip("imitates an older x86")
    shared = {"model": "GTR+G", "chains": 1, "particles": 32, "warm_up": 0.05, "iterations": 80}
    script = [sys.executable, __file__, twins, tmp_path, json.dumps(shared | CASES[case])]
    call(*mpich(1), *script, ":", "-n", 1, "env", *ROUNDINGS[rounding], *script)
    assert summary(tmp_path)["finished"]


def nudge_moves_and_guide():
    """As if this rank's arithmetic differed in the last bits, on any processor."""
    move = Metropolis.move

    def nudged(self, *arguments, **options):
        self.length_step *= 1 + 1e-13
        self.block_steps *= 1 + 1e-13
        move(self, *arguments, **options)

    Metropolis.move = nudged
    branch_laws.WIDENING *= 1 + 1e-13


def compare_after_every_iteration():
    advance = ParticleGibbs.advance

    def compared(self, *arguments, **options):
        finished = advance(self, *arguments, **options)
        if finished:
            mine = [slot.state.save().tobytes() for slot in self.slots]
            same = all(each == mine for each in self._team.ranks.gather_everywhere(mine))
            assert same, f"the states parted at iteration {self.iteration}"
        return finished

    ParticleGibbs.advance = compared


if __name__ == "__main__":
    if "NUDGE" in os.environ:
        nudge_moves_and_guide()
    compare_after_every_iteration()
    settings = hpcphylo.Settings(seed=1, **json.loads(sys.argv[3]))
    hpcphylo.run(sys.argv[1], sys.argv[2], settings, quiet=True)
    assert world().size == 2
