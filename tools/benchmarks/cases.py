"""The published analyses that benchmarks run, with their files' places in the data folder."""

from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.in_process import plan
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.settings import DEFAULT_PRECISION

_FILES = ("partitions", "dates")


class Case(NamedTuple):
    """`budget` is in generations of MrBayes's default analysis."""

    alignment: str
    given: dict[str, Any]
    budget: int | None = None

    @property
    def precision(self) -> float:
        return self.given.get("precision", DEFAULT_PRECISION)

    def options(self, data: Path) -> list[str]:
        return [f"--{k.replace('_', '-')}={value}" for k, value in self._settings(data).items()]

    def plan(self, data: Path) -> Analysis:
        return plan(data / self.alignment, **self._settings(data))

    def _settings(self, data: Path) -> dict[str, Any]:
        return self.given | {k: str(data / self.given[k]) for k in _FILES if k in self.given}


def _real(alignment: str, partitions: str | None, budget: int | None, **more: Any) -> Case:
    given = {"model": "GTR+G", "tree_prior": "gamma-dirichlet"} | more
    given |= {"partitions": f"real/{partitions}"} if partitions else {}
    return Case(f"real/{alignment}", given, budget)


def _dated(name: str, **more: str) -> Case:
    given = {"model": "HKY", "dates": f"dated/{name}.dates.tsv", "clock": "strict"}
    return Case(f"dated/{name}.fasta", given | {"tree_prior": "constant"} | more)


CASES = {
    "DS1": Case("DS1.fasta", {"model": "JC"}),
    "turtle29": _real("turtle29.fa", "turtle29.part.nex", 30_000),
    "d59": _real("d59.phy", "d59.part", 50_000),
    "d150": _real("d150.phy", None, 100_000),
    "d354": _real("d354.phy", None, 50_000, precision=0.02),
    "d500": _real("d500.phy", None, 50_000, precision=0.02),
    "turtle248": _real("turtle248.phy", "turtle248.part.nex", 10_000, precision=0.02),
    "d128": _real("d128.phy", "d128.part", 10_000, precision=0.02),
    "p140": _real("p140.phy", None, None, model="LG+G", precision=0.02),
    "hsc70": Case("real/nguyen2016_hsc70.nex", {"model": "LG+G"}),
    "dembo": Case("real/morph_dembo2015.nex", {"model": "Mk+ASC+G"}),
    "rsv2": _dated("rsv2"),
    "rsv2-relaxed": _dated("rsv2", clock="lognormal"),
    "ebola": _dated("ebola", tree_prior="growth"),
    "zika": _dated("zika", tree_prior="growth"),
}
