import json
import sys

import pytest
from launching import QUICK, call

import hpcphylo
from hpcphylo.runs.analysis import Analysis
from hpcphylo.runs.memory import memory_of_ranks, memory_per_rank

# Not getrusage, which counts the memory of the process that started this one.
MEASURED_PROGRAM = """
import re, sys
from hpcphylo.cli import main
main(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


@pytest.mark.parametrize(
    "limit", [{"SLURM_MEM_PER_NODE": "50"}, {"SLURM_MEM_PER_CPU": "25", "SLURM_CPUS_ON_NODE": "2"}]
)
def test_a_run_beyond_the_jobs_memory_is_refused(refused, small, monkeypatch, limit):
    for name, value in limit.items():
        monkeypatch.setenv(name, value)
    assert "has 50 MB for it" in refused("run", small, "-o", "out")


def test_only_the_ranks_that_fit_proposals_are_charged_for_that(small):
    analysis = Analysis.plan(hpcphylo.read(small), "", hpcphylo.Settings(seed=1))
    most = memory_per_rank(analysis, 16)
    assert memory_of_ranks(analysis, 16, 4) == 4 * most
    assert 4 * most < memory_of_ranks(analysis, 16, 16) < 16 * most


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    "options",
    [
        "--iterations 20",
        "--sampler smc --base prior --model JC --particles 40000 --ess-threshold 0",
    ],
)
def test_the_estimate_is_above_the_peak_but_not_far(cli, data, tmp_path, options):
    words = [data / "wide.fasta", *QUICK, *options.split()]
    estimate = json.loads(cli("check", *words, "--json").stdout)["memory_bytes"]
    run = ["run", *words, "-o", tmp_path, "--checkpoint-every", 0.1]
    peak = 1024 * int(call(sys.executable, "-c", MEASURED_PROGRAM, *run).stdout.split()[-1])
    assert peak < estimate < 4 * peak
