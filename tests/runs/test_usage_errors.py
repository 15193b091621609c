import shlex

import pytest

from hpcphylo.cli.arguments import duration

RUN = "run small.fasta -o out "
MISTAKES = {
    "": "COMMAND",
    "rnu small.fasta": "Did you mean run?",
    "summarise out": "Did you mean summarize?",
    "run small.fasta": "-o/--output",
    "run small.fasta --ouput out": "Did you mean --output?",
    "run small.fasta -o ''": "path is empty",
    "run small.fasta -o small.fasta": "cannot make the folder",
    "run small.fasta -o small.fasta/below": "cannot make the folder",
    "run small.fasta more.fasta -o out": "more.fasta",
    "run absent.fasta -o out": "absent.fasta",
    "run . -o out": "folder",
    "run ragged.fasta -o out": "lign",
    "run protein.fasta -o out --model K2P": "these are protein sequences",
    RUN + "--model WAG": "these are nucleotides",
    RUN + "--partcles 5": "Did you mean --particles?",
    RUN + "--particles many": "--particles",
    RUN + "--particles 0": "--particles",
    RUN + "--particles 1": "at least 2",
    RUN + "--particles 100000000 --sampler ipmcmc --nodes 10000": "memory",
    RUN + "--sampler pgs": "Did you mean pgas?",
    RUN + "--tree clok": "Did you mean clock?",
    RUN + "--tree-prior yule": "--tree clock",
    RUN + "--proposal zzz": "merge, rdoup",
    RUN + "--model GRT": "GTR",
    RUN + "--fix kappa": "NAME=VALUE",
    RUN + "--fix kapa=2": "Did you mean kappa?",
    RUN + "--fix kappa=nan": "kappa",
    RUN + "--fix kappa=2 --fix kappa=3": "two different values",
    RUN + "--fix alpha=1": "no alpha",
    RUN + "--prior kappa=gama:1,1": "Did you mean gamma?",
    RUN + "--prior kappa=lognormal:500,1": "--prior",
    RUN + "--partitions absent.txt": "absent.txt",
    RUN + "--outgroup t11": "did you mean 't1'?",
    RUN + "--exclude-taxa t11": "Did you mean t1?",
    RUN + "--exclude-taxa t1,t2,t3,t4": "a tree needs 3",
    RUN + "--exclude-taxa t1 --outgroup t1": "not one of the taxa",
    RUN + "--exclude-sites 100-121": "--exclude-sites has sites out of range: 121",
    RUN + "--exclude-sites 1..5": "neither a range",
    RUN + "--exclude-sites 1-.": "every site is excluded",
    RUN + "--scheme genes": "--partitions",
    RUN + "--mrbayes": "needs a NEXUS file",
    RUN + "--ess-threshold nan": "--ess-threshold",
    RUN + "--iterations 0": "--iterations",
    RUN + "--iterations 5 --sample-every 10": "no sample",
    RUN + "--chains 0": "--chains",
    RUN + "--seed -1": "--seed",
    RUN + "--warm-up 0": "--base prior",
    RUN + "--sampler ipmcmc --conditional-nodes 5": "exceeds --nodes",
    RUN + "--sampler smc --base prior --warm-up 0": "free parameters",
    RUN + "--max-time soon": "no time like",
    RUN + "--max-time 0": "above 0",
    RUN + "--checkpoint-every nan": "above 0",
    "resume out": "no checkpoint.h5",
    "resume small.fasta": "no checkpoint.h5",
    "resume " + "x" * 300: "too long",
    "resume out --model JC": "unknown option --model",
    "summarize out": "no checkpoint.h5",
    "check absent.fasta": "absent.fasta",
    "check '\033[2Jabsent'": "[2Jabsent",
    "score small.fasta small.fasta": "small.fasta",
    "score small.fasta small.tre": "kappa",
    "score small.fasta wide.tre --model JC": "taxa differ",
    "compare small.tre wide.tre": "different taxa",
    "simulate --taxa 2 --sites 5 -o out": "3 taxa",
    "simulate --taxa 5 --sites 5 -o small": "--force",
    "simulate --taxa 5 --sites 5 -o small.fasta/below": "cannot write",
    "models small.fasta -o out --models JC,HKI": "HKY",
    "models small.fasta -o out --models JC --fix kappa=2": "kappa",
    "models small.fasta -o out --tree unrooted --tree-prior yule": "yule",
}


@pytest.mark.parametrize("command", MISTAKES, ids=lambda command: command[:70])
def test_a_mistake_gets_one_message_and_touches_nothing(refused, data, tmp_path, command):
    for path in data.iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    (tmp_path / "ragged.fasta").write_text(">a\nACGT\n>b\nACG\n>c\nACGT\n")
    (tmp_path / "protein.fasta").write_text(">a\nMEFLPQIE\n>b\nMEFLPQLE\n>c\nMEFIPQIE\n")
    message = refused(*shlex.split(command))
    assert MISTAKES[command] in message
    assert "\033" not in message


@pytest.mark.parametrize(
    ("text", "seconds"), [("90", 90), ("1.5m", 90), ("2H", 7200), ("1d1h30m5s", 91805)]
)
def test_durations(text, seconds):
    assert duration(text) == seconds
