"""A script of jobs/, with a header that suits one analysis."""

import re
from pathlib import Path

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.runs.memory import memory_per_rank
from hpcphylo.summary.trees.layout import check_outgroup

_MEGABYTE = 1 << 20


def sized_script(name: str, analysis: Analysis) -> str:
    check_outgroup(analysis.alignment.taxa, analysis.settings.outgroup)
    text = (_scripts() / f"{name}.sbatch").read_text()
    ranks = analysis.useful_ranks
    megabytes = -(-memory_per_rank(analysis, ranks) // (100 * _MEGABYTE)) * 100
    # In the header, a memory option would make sbatch refuse the user's own of the other kind.
    advice = f"# A rank needs up to {megabytes} MB: sbatch --mem-per-cpu={megabytes}M\n"
    text = re.sub(r"(?m)^#SBATCH --ntasks=\d+$", f"#SBATCH --ntasks={ranks}", text)
    return text.replace("#SBATCH", advice + "#SBATCH", 1)


def _scripts() -> Path:
    """An installed package has its own copy; in a checkout they lie beside the package."""
    package = Path(__file__).resolve().parent.parent
    return package / "jobs" if (package / "jobs").is_dir() else package.parent / "jobs"
