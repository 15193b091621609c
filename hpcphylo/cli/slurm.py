"""For `hpcphylo slurm`: a script of jobs/, with the ranks and memory that an analysis needs."""

import math
import re
from pathlib import Path

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.runs.memory import memory_per_rank


def sized_script(name: str, analysis: Analysis) -> str:
    text = (_scripts() / f"{name}.sbatch").read_text()
    ranks = analysis.useful_ranks
    megabytes = 100 * math.ceil(memory_per_rank(analysis, ranks) / 2**20 / 100)
    # Only a comment: with --mem-per-cpu in the header, sbatch would refuse the user's own --mem.
    advice = f"# A rank needs up to {megabytes} MB: sbatch --mem-per-cpu={megabytes}M\n"
    text = re.sub(r"(?m)^#SBATCH --ntasks=\d+$", f"#SBATCH --ntasks={ranks}", text)
    return text.replace("#SBATCH", advice + "#SBATCH", 1)


def _scripts() -> Path:
    """An installed package has its own copy; in a checkout they lie beside the package."""
    package = Path(__file__).resolve().parent.parent
    return package / "jobs" if (package / "jobs").is_dir() else package.parent / "jobs"
