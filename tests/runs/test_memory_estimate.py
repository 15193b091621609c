import json
import sys
from pathlib import Path

import numpy as np
import pytest
from launching import QUICK, call

import hpcphylo
from hpcphylo.analysis.analysis import Analysis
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
    most = memory_of_ranks(analysis, 16, 1)
    assert memory_of_ranks(analysis, 16, 4) == 4 * most <= 4 * memory_per_rank(analysis, 16)
    assert 4 * most < memory_of_ranks(analysis, 16, 16) < 16 * most


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    "options",
    [
        "--iterations 20",
        "--sampler smc --base prior --model JC --particles 40000 --ess-threshold 0",
    ],
)
def test_the_estimate_is_above_the_peak_but_not_far(cli, data, options):
    estimate, peak = estimate_and_peak(cli, data / "wide.fasta", *options.split())
    assert peak < estimate < 4 * peak


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    ("letters", "taxa", "sites", "options"),
    [
        ("ACGT", 4, 2_000_000, ""),
        ("ACGT", 4, 2_000_000, "--exclude-sites 100-."),
        ("ACDEFGHIKL", 3, 500_000, ""),
        ("012", 5, 400_000, ""),
    ],
)
def test_the_estimate_covers_many_sites_of_few_patterns(
    cli, tmp_path, letters, taxa, sites, options
):
    generator = np.random.default_rng(1)
    patterns = generator.choice(np.frombuffer(letters.encode(), np.uint8), (taxa, 200))
    rows = (row.tobytes().decode() for row in np.tile(patterns, sites // 200))
    (tmp_path / "long").write_text("".join(f">t{n}\n{row}\n" for n, row in enumerate(rows)))
    estimate, peak = estimate_and_peak(cli, tmp_path / "long", "--iterations", 20, *options.split())
    assert peak < estimate < 4 * peak


def test_the_estimate_has_room_for_the_log_that_the_summary_reads(small):
    settings = hpcphylo.Settings(model="GTR+G", partitions="codon", iterations=10**7)
    analysis = Analysis.plan(hpcphylo.read(small), "", settings)
    assert memory_per_rank(analysis, 1) > 2 * 10**7 * len(analysis.posterior.columns) * 8


def estimate_and_peak(cli, *words):
    estimate = json.loads(cli("check", *words, *QUICK, "--json").stdout)["memory_bytes"]
    run = ["run", *words, *QUICK, "-o", Path("out").resolve(), "--checkpoint-every", 0.1]
    peak = call(sys.executable, "-c", MEASURED_PROGRAM, *run).stdout.split()[-1]
    return estimate, 1024 * int(peak)
