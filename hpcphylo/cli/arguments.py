"""The commands, their options and their help. docs/options.md describes the same."""

import argparse
import re
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from hpcphylo.errors import InputError
from hpcphylo.settings import CHECKPOINT_SECONDS, CHOICES
from hpcphylo.suggest import suggestion
from hpcphylo.version import VERSION

DEFAULT_CANDIDATES = {
    "dna": "JC,K2P,HKY,GTR,K2P+G,HKY+G,GTR+G,GTR+I+G",
    "protein": "LG,LG+G,LG+I+G,LG+F+G,WAG+G,JTT+G,Dayhoff+G,Blosum62+G,VT+G,rtREV+G,cpREV+G,"
    "mtREV+G,mtMAM+G",
    "standard": "Mk+ASC,Mk+ASC+G",
}
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_COMMANDS = {
    "run": (
        "sample the posterior of trees and parameters",
        "hpcphylo run genes.fasta -o out",
        "hpcphylo run genes.nex -o out --model GTR+G --partitions codon",
        "hpcphylo run analysis.nex -o out --mrbayes",
        "hpcphylo run virus.fasta -o out --model HKY+G --dates names --tree-prior growth",
        "mpiexec -n 16 hpcphylo run genes.phy -o out --tree clock",
    ),
    "resume": (
        "continue a stopped run, or extend a finished one",
        "hpcphylo resume out",
        "mpiexec -n 8 hpcphylo resume out --iterations 50000",
        "hpcphylo resume out --log-z always",
    ),
    "summarize": (
        "write the summary, consensus and report, also of an unfinished run",
        "hpcphylo summarize out --burn-in 0.1 --outgroup Lemur",
    ),
    "check": (
        "show what is read from an alignment, and the memory and ranks for a run",
        "hpcphylo check genes.fasta --model GTR+G",
    ),
    "slurm": (
        "print a SLURM script with as many ranks as an analysis can use well",
        "hpcphylo slurm genes.fasta --model GTR+G > job.sbatch",
        "sbatch job.sbatch genes.fasta out --model GTR+G",
    ),
    "models": (
        "rank models by marginal likelihood",
        "mpiexec -n 8 hpcphylo models genes.fasta",
        "hpcphylo models genes.fasta --models HKY+G,GTR+G --tree unrooted -o ranking",
        "hpcphylo models virus.fasta --models HKY --dates names --clock strict,lognormal",
    ),
    "score": (
        "print the log-likelihood of a tree",
        "hpcphylo score genes.fasta best.tre --model K2P+G --fix kappa=4 --fix alpha=0.5",
    ),
    "compare": (
        "print the Robinson-Foulds distances between two trees",
        "hpcphylo compare out/consensus.tre true.tre",
    ),
    "simulate": (
        "draw a tree from the prior and evolve sequences along it",
        "hpcphylo simulate --taxa 40 --sites 5000 --seed 1 -o sim --tree clock --fix kappa=2",
    ),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if typed := re.match(r"argument COMMAND: invalid choice: '(.*?)'", message):
            raise InputError(f"unknown command {typed[1]!r}. {suggestion(typed[1], _COMMANDS)}")
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        # Name a mistyped option first, or argparse would complain of an argument that it hides.
        if self.prog != "hpcphylo":
            known = [name for action in self._actions for name in action.option_strings]
            for word in args[: args.index("--")] if "--" in args else args:
                name = word.split("=")[0]
                if name.startswith("--") and name not in known:
                    raise InputError(f"unknown option {name}. {suggestion(name, known)}")
        return super().parse_known_args(args, namespace)


def duration(text: str) -> float:
    parts = re.fullmatch(r"(?:[0-9]*\.?[0-9]+[dhms])+", text.lower())
    if parts:
        return sum(float(n) * _SECONDS[unit] for n, unit in re.findall(r"([0-9.]+)(.)", parts[0]))
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no time like 90, 30m or 1h30m") from None


def path(text: str) -> str:
    """An unset shell variable must not come to mean the current folder."""
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return text


def assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.rpartition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, not {text!r}")
    return name.strip(), value


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="hpcphylo",
        description="Bayesian phylogenetics by combinatorial SMC and particle Gibbs.",
        epilog=_examples([_COMMANDS["run"][1], "hpcphylo run --help"]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"hpcphylo {VERSION}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    command = {
        name: subparsers.add_parser(
            name,
            help=purpose,
            description=purpose[0].upper() + purpose[1:] + ".",
            epilog=_examples(examples),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        for name, (purpose, *examples) in _COMMANDS.items()
    }
    for name in ("run", "check", "slurm", "models", "score"):
        command[name].add_argument(
            "alignment", type=path, metavar="ALIGNMENT", help="a file, or a folder of loci"
        )
        _add_data_options(command[name])
    for name in ("resume", "summarize"):
        command[name].add_argument("directory", type=path, metavar="DIR")
    for name in ("run", "check", "slurm", "models", "score", "simulate"):
        _add_model_options(command[name], ranking=name == "models")
    for name in ("run", "check", "slurm"):
        _add_sampler_options(command[name])
    for name in ("run", "check", "slurm", "models"):
        command[name].add_argument(
            "--start",
            type=path,
            metavar="PATH",
            help="a tree or an earlier run, for warm-up to try",
        )
    for name in ("run", "resume", "models"):
        _add_job_options(command[name])
    for name in ("run", "check", "slurm", "summarize"):
        command[name].add_argument(
            "--outgroup", action="append", metavar="TAXON", help="root drawings here; A,B is two"
        )
    for name in ("check", "models", "compare"):
        command[name].add_argument("--json", action="store_true", default=False, help="print JSON")
    command["slurm"].add_argument(
        "--script",
        choices=("analysis", "array", "ipmcmc"),
        default="analysis",
        help="array runs a list of alignments like this one",
    )
    for each in command.values():
        each.add_argument("--alone", action="store_true", help="ignore a launcher's other ranks")
    _add_own_options(command)
    return parser


def _examples(lines: Sequence[str]) -> str:
    return "examples:\n  " + "\n  ".join(lines)


def _add_choice(group: Any, name: str, text: str) -> None:
    """Settings, not argparse, checks the value, since it can suggest the nearest choice."""
    group.add_argument("--" + name.replace("_", "-"), metavar="|".join(CHOICES[name]), help=text)


def _add_data_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("data")
    add = group.add_argument
    add("--exclude-sites", action="append", metavar="RANGES", help="such as 1-12,115-. or 3-./3")
    add("--exclude-taxa", action="append", metavar="A,B", help="leave these taxa out")
    add("--ordered", metavar="RANGES|none", help="standard characters with ordered states")
    add("--constant-sites", metavar="A,C,G,T", help="counts of those that the alignment lacks")
    add("--reference", type=path, metavar="FASTA", help="the genome of a VCF")
    add("--mrbayes", action="store_true", help="follow the file's MrBayes block; options win")
    _add_choice(group, "likelihood", "sparse suits nearly identical DNA; default: the faster")


def _add_model_options(parser: argparse.ArgumentParser, *, ranking: bool) -> None:
    lists = "--tree, --tree-prior, --clock and --scheme take lists, such as strict,lognormal"
    group = parser.add_argument_group("model", lists if ranking else None)
    add = group.add_argument
    if not ranking:
        add(
            "--model",
            help="JC, K2P (default), HKY, TIM2, GTR, a code such as 010020, or for protein LG+G "
            "(default), WAG, JTT and more, or for morphology Mk+ASC+G (default); with +F, +I, +G, "
            "+Gn, +Rn or +ASC; for mixed data a list, such as GTR+G,Mk+ASC",
        )
    _add_choice(group, "tree", "default: both" if ranking else "default: unrooted")
    _add_choice(
        group,
        "tree_prior",
        "default: exponential, on a clock coalescent; if dated, constant or yule",
    )
    add("--dates", type=path, metavar="FILE|names", help="a table of tips' dates, or in each name")
    add("--date-field", type=int, metavar="N", help="of each name, from 1; -1 is the last")
    _add_choice(group, "undated", "for taxa without a date; default: error")
    add("--ages", type=path, metavar="FILE", help="a table of tips' ages before the present")
    _add_choice(group, "clock", "default on a dated tree: strict")
    add("--clades", type=path, metavar="FILE", help="a table with the columns name, age and taxa")
    add("--epochs", type=int, metavar="N", help="of a skygrid or skyline; default: 12, 5")
    add("--partitions", metavar="FILE|codon", help="a RAxML, NEXUS or PartitionFinder file")
    add("--scheme", metavar="NAME", help="which of the file's partitionings to use")
    add("--link", action="append", metavar="NAME", help="partitions share it; repeatable")
    repeated: dict[str, Any] = {"action": "append", "type": assignment}
    add("--fix", metavar="NAME=VALUE", help="such as freqs=.3,.2,.2,.3; repeatable", **repeated)
    add("--prior", metavar="NAME=DIST", help="such as kappa=gamma:2,0.5; repeatable", **repeated)


def _add_sampler_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("sampler")
    add = group.add_argument
    _add_choice(group, "sampler", "default: pg")
    _add_choice(group, "proposal", "default: merge")
    _add_choice(group, "base", "default: guided")
    add(
        "--no-tree-moves", dest="tree_moves", action="store_false", help="only sweeps move the tree"
    )
    add("--particles", type=int, metavar="K", help="per sweep; default: by sampler and base")
    add("--ess-threshold", type=float, metavar="X", help="resample below it; default: by base")
    add("--iterations", type=int, metavar="N", help="per chain; default: until converged")
    add("--precision", type=float, metavar="X", help="error of split support; default: 0.0075")
    _add_choice(group, "until", "what must converge before the run stops; default: all")
    _add_log_z_options(group, "default: auto, which is where it is cheap")
    add("--sample-every", type=int, metavar="N", help="default: 1")
    add("--chains", type=int, metavar="C", help="independent chains; default: 2")
    add("--walkers", type=int, metavar="W", help="of each chain, which ranks run side by side")
    add("--nodes", type=int, metavar="M", help="SMC nodes of ipmcmc; default: 4")
    add("--conditional-nodes", type=int, metavar="P", help="default: 2")
    add("--warm-up", type=float, metavar="EFFORT", help="a factor on its length; default: 1")
    add("--prior-only", action="store_true", help="ignore the sequences")
    add("--seed", type=int, metavar="S", help="default: one is drawn and recorded")


def _add_log_z_options(group: Any, default: str) -> None:
    _add_choice(group, "log_z", f"when to estimate the marginal likelihood; {default}")
    group.add_argument("--log-z-error", type=float, metavar="X", help="to aim at; at first 0.5")


def _add_job_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("job").add_argument
    time: dict[str, Any] = {"type": duration, "metavar": "TIME"}
    add("--checkpoint-every", default=CHECKPOINT_SECONDS, help="default: 1m", **time)
    add("--max-time", default=None, help="then checkpoint and exit 75; such as 90, 30m, 2h", **time)
    add("--quiet", action="store_true", default=False, help="no model lines and no progress")


def _add_own_options(command: Mapping[str, argparse.ArgumentParser]) -> None:
    add = command["run"].add_argument
    add("-o", "--output", type=path, required=True, metavar="DIR", help="the folder for results")
    add("--force", action="store_true", default=False, help="replace an earlier run in DIR")
    add = command["resume"].add_argument
    add("--iterations", type=int, default=None, metavar="N", help="the new total per chain")
    _add_choice(command["resume"], "until", "what must converge; default: as before")
    _add_log_z_options(command["resume"], "default: as before")
    add = command["summarize"].add_argument
    add("--burn-in", type=float, default=0.0, metavar="FRACTION", help="to discard; default: 0")
    add = command["models"].add_argument
    add("--models", metavar="LIST", help="default: " + "; or ".join(DEFAULT_CANDIDATES.values()))
    add("-o", "--output", type=path, metavar="DIR", help="keep the runs, and continue any there")
    add("--warm-up", type=float, metavar="EFFORT", help="a factor on its length; default: 1")
    add("--iterations", type=int, metavar="N", help="per chain; default: 1000")
    add("--precision", type=float, metavar="X", help="run each until it converges to this")
    add("--seed", type=int, metavar="S", help="default: one is drawn and recorded")
    command["score"].add_argument("tree_file", metavar="TREE")
    command["compare"].add_argument("trees", nargs=2, metavar="TREE")
    add = command["simulate"].add_argument
    add("--taxa", type=int, required=True, metavar="N")
    add("--sites", type=int, required=True, metavar="L")
    add("--seed", type=int, metavar="S", help="default: one is drawn and printed")
    add("-o", "--output", type=path, required=True, metavar="PREFIX", help="for PREFIX.fasta, .tre")
    add("--force", action="store_true", default=False, help="replace files that differ")
