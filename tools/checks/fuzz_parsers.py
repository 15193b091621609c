#!/usr/bin/env python3
"""Feed damaged files to the readers, and report any outcome but a sound result or an InputError.

    tools/checks/fuzz_parsers.py [--seconds 600] [--seed 1] [--extra FOLDER] [PARSER ...]

Inputs are mutations of tests/formats/samples/PARSER. One that draws a new message joins the
pool, so later mutations reach deeper. A crash, an unsound result or a slow parse is saved in
--failures, and the exit status is then 1.
"""

import argparse
import gzip
import random
import re
import shutil
import signal
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

import numpy as np

from hpcphylo.analysis.preparation import prepare
from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import FIRST_POLYMORPHISM
from hpcphylo.formats.alignments.read import describe, read_alignment
from hpcphylo.formats.trees.newick import format_newick
from hpcphylo.formats.trees.read import read_tree, read_trees
from hpcphylo.model.model import specify
from hpcphylo.model.partitions import read_partitions
from hpcphylo.model.posterior import Posterior
from hpcphylo.settings import Settings

SAMPLES = Path(__file__).resolve().parents[2] / "tests" / "formats" / "samples"
SAMPLE_SITES = 24
MAX_INPUT_BYTES = 200_000
SLOW_SECONDS = 3.0  # of CPU time; a linear parser needs a fraction of this for the largest input
MAX_POOL = 2000
LETTERS = {
    "dna": rb"[ACGTRYSWKMBDHVN?-]+",
    "protein": rb"[A-Z?-]+",
    "standard": rb"[0-9A-V?\x80-\xff-]+",
}
FRAGMENTS = [
    *(bytes([byte]) for byte in b"()[]{}'\",;:=>#*.-?\\/ \t\n\r\x000123456789_~ACEISGN\xe9\xff"),
    *(text.encode() for text in "é‘’“”–\ufeff²٣ßİſ𝔸"),
    *(text.encode() for text in ("\xa0", "\u2003", "\x85", "\x1c", "\n\n", "\n//\n", "    ")),
    *b"1000000000 999999 -1 1e999 nan inf '' [&R] [&U] \\3 \\0 0-0 #NEXUS end; matrix".split(),
    *b"interleave transpose nolabels ntax= nchar= matchchar=. gap=A datatype=protein".split(),
    *b"charset charpartition partition translate taxlabels tree all Name: Len: MSF:".split(),
    *b"lset prset link unlink applyto=(1) (all) exclude delete execute mcmc; set fixed(0)".split(),
    *b"| Subset1 [schemes] +G +F{1} TIM clock:coal rates=invg dir(2) 1e-320 constraint".split(),
    *b'{01} (0,1) [12] symbols="0~z" standard: dna:1-3, typeset ord: (vector) ctype'.split(),
    *b"0/1 1|1 ./. 2 GT DP:GT <DEL> #CHROM PASS ##fileformat=VCFv4.2 A,C 0 n".split(),
    b"9" * 5000,
]


def check_alignment(path: Path) -> str:
    alignment = read_alignment(path)
    taxa, sites = alignment.cells.shape
    assert taxa == len(set(alignment.taxa)) == len(alignment.taxa) >= 3 and all(alignment.taxa)
    for alphabet, own in alignment.by_alphabet().items():
        cells = np.asarray(alignment.cells)[:, own]
        assert re.fullmatch(LETTERS[alphabet], cells.tobytes())
        assert cells.max() < FIRST_POLYMORPHISM + len(alignment.polymorphisms)
    assert 1 <= describe(alignment)["patterns"] <= sites
    return alignment.format + "".join(warning[:12] for warning in alignment.warnings)


def check_trees(path: Path) -> str:
    for tree in list(read_trees(path))[:3]:
        nodes = np.arange(len(tree.parent))
        assert tree.parent[-1] == -1 and (tree.parent[:-1] > nodes[:-1]).all()
        assert set(tree.parent[:-1].tolist()) == set(nodes[len(tree.taxa) :].tolist())
        assert not np.isinf(tree.length).any()
        copy = path.with_suffix(".copy")
        copy.write_text(format_newick(tree), encoding="utf-8")
        try:
            again = read_tree(copy, tree.taxa)
        except InputError as error:
            raise AssertionError("a tree that was read does not read back") from error
        assert np.array_equal(np.sort(tree.length), np.sort(again.length), equal_nan=True)
    return f"{len(tree.taxa)} tips"


def check_partitions(path: Path) -> str:
    partitions = read_partitions(str(path), SAMPLE_SITES)
    sites = np.concatenate([partition.sites for partition in partitions])
    assert sorted(sites.tolist()) == list(range(SAMPLE_SITES))
    assert all(partition.name and partition.sites.size for partition in partitions)
    return f"{len(partitions)} partitions"


def check_mrbayes(path: Path) -> str:
    """As the analysis, and as the partitions of another run. Either must make a valid model."""
    alignment = read_alignment(path)
    with suppress(InputError):
        prepare(alignment, Settings(partitions=str(path)))
    made = prepare(alignment, Settings(mrbayes=True))
    sites = np.concatenate([partition.sites for partition in made.partitions])
    assert sorted(sites.tolist()) == list(range(made.alignment.cells.shape[1]))
    lines = specify(made.settings, made.partitions).describe()
    assert list(path.parent.iterdir()) == [path], "a block wrote a file"
    return f"{len(lines)} lines" + "".join(warning["text"][:12] for warning in made.warnings)


def check_characters(path: Path) -> str:
    """What is read must also reach the kernel."""
    outcome = check_alignment(path)
    for settings in (Settings(), Settings(mrbayes=True)):
        made = prepare(read_alignment(path), settings)
        assert Posterior(made.alignment, specify(made.settings, made.partitions)).parsimony
    return outcome


def check_differences(path: Path) -> str:
    """What is read must also reach the sparse kernel, and give the dense one's likelihood."""
    outcome, alignment = check_alignment(path), read_alignment(path)
    if alignment.alphabet != "dna":
        return outcome
    constant, scores = "1,2,3,4" if alignment.listed_sites else None, []
    for kernel in ("sparse", "dense"):
        made = prepare(alignment, Settings(model="HKY", likelihood=kernel, constant_sites=constant))
        posterior = Posterior(made.alignment, specify(made.settings, made.partitions))
        posterior.start_tree(state := posterior.new_state(), 0, 0)
        scores.append(state.log_likelihood())
    assert abs(scores[0] - scores[1]) < 1e-6, scores
    return outcome


def check_loci(path: Path) -> str:
    """In a folder, beside a sound locus."""
    shutil.copy(SAMPLES / "fasta" / "plain.fasta", path.parent)
    return check_alignment(path.parent)


CHECKS: dict[str, Callable[[Path], str]] = {
    **dict.fromkeys(("fasta", "phylip", "nexus", "clustal", "msf", "stockholm"), check_alignment),
    **dict.fromkeys(("newick", "nexus_trees"), check_trees),
    **dict.fromkeys(("raxml", "nexus_partitions", "partition_finder"), check_partitions),
    **dict.fromkeys(("maple", "vcf"), check_differences),
    "characters": check_characters,
    "mrbayes": check_mrbayes,
    "loci": check_loci,
}


def mutate(data: bytes, pool: list[bytes], rng: random.Random) -> bytes:
    start = rng.randint(0, len(data))
    end = min(len(data), start + rng.choice((0, 1, 1, 2, 5, 20, 100)))
    kind = rng.random()
    if kind < 0.4:
        middle = rng.choice(FRAGMENTS)
    elif kind < 0.55:
        middle = b""
    elif kind < 0.6:
        middle = rng.randbytes(rng.randint(1, 4))
    elif kind < 0.7:
        donor = rng.choice(pool)
        middle = donor[rng.randint(0, len(donor)) :][: rng.randint(1, 80)]
    elif kind < 0.72:
        return data[:start]
    elif kind < 0.723:  # long repeats bring out work that grows faster than the input
        unit = rng.choice((data[start:end] or b" ", b"".join(rng.choices(FRAGMENTS[:-1], k=2))))
        middle = unit * (MAX_INPUT_BYTES // 2 // len(unit))
    else:
        return mutate_units(data, rng.choice((b"\n", b"\n", b" ")), rng)
    return (data[:start] + middle + data[end:])[:MAX_INPUT_BYTES]


def mutate_units(data: bytes, separator: bytes, rng: random.Random) -> bytes:
    """Delete, copy or move one line or word."""
    units = data.split(separator)
    index = rng.randrange(len(units))
    unit = units.pop(index) if rng.random() < 0.6 else units[index]
    if rng.random() < 0.6:
        units.insert(rng.randint(0, len(units)), unit)
    return separator.join(units)


def repackage(data: bytes, rng: random.Random) -> bytes:
    if rng.random() < 0.3:
        return gzip.compress(data, mtime=0)
    encoding = rng.choice(("utf-16", "utf-16-be", "utf-32", "utf-8-sig", "cp1252", "mac_roman"))
    return data.decode(errors="replace").encode(encoding, errors="replace")


def on_slow_parse(*_: object) -> NoReturn:
    raise RuntimeError(f"one input took more than {SLOW_SECONDS} s")


def outcome_of(check: Callable[[Path], str], path: Path) -> str:
    """The shape of the result or the message, without the details of this input."""
    signal.setitimer(signal.ITIMER_VIRTUAL, SLOW_SECONDS)
    try:
        return check(path)
    except InputError as error:
        message = str(error)
        assert len(message) < 50_000 and message.replace("\n", "").isprintable(), message[:500]
        return re.sub(r"'.*'|\".*\"|[^a-z]", "", message)[:120]
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def fuzz(parser: str, options: argparse.Namespace, scratch: Path) -> int:
    """Prints a line of figures and returns the number of distinct failures."""
    rng = random.Random(f"{parser} {options.seed}")
    paths = sorted(SAMPLES.glob("*/plain.*") if parser == "loci" else (SAMPLES / parser).iterdir())
    paths += sorted(options.extra.iterdir()) if options.extra else []
    samples = [path.read_bytes() for path in paths]
    pool = list(samples)
    outcomes: set[str] = set()
    failures: set[str] = set()
    path = Path(tempfile.mkdtemp(dir=scratch), "input")
    started, cpu_started, runs = time.monotonic(), time.process_time(), 0
    while time.monotonic() - started < options.seconds and runs != options.inputs:
        runs += 1
        data = rng.choice(samples if rng.random() < 0.6 else pool)
        for _ in range(rng.choice((1, 1, 2, 3, 6))):
            data = mutate(data, pool, rng)
        if rng.random() < 0.03:
            data = repackage(data, rng)
            data = mutate(data, pool, rng) if rng.random() < 0.5 else data
        path.unlink(missing_ok=True)  # overwriting makes some file systems flush to disk
        path.write_bytes(data)
        try:
            outcome = outcome_of(CHECKS[parser], path)
        except Exception as error:
            place = f"{type(error)} {traceback.extract_tb(error.__traceback__)[-2:]}"
            if place not in failures:
                failures.add(place)
                options.failures.mkdir(parents=True, exist_ok=True)
                saved = options.failures / f"{parser}-{options.seed}-{runs}"
                saved.write_bytes(data)
                print(f"{saved}:\n{traceback.format_exc(limit=-3)}", flush=True)
            continue
        if outcome not in outcomes and len(pool) < MAX_POOL and len(data) < 5000:
            outcomes.add(outcome)
            pool.append(data)
    print(
        f"{parser}: {runs:,} inputs in {time.monotonic() - started:.0f} s "
        f"({time.process_time() - cpu_started:.0f} s of CPU), {len(outcomes)} kinds of outcome, "
        f"{len(failures)} failures",
        flush=True,
    )
    return len(failures)


def main() -> int:
    arguments = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    arguments.add_argument("parsers", nargs="*", metavar="PARSER", help=", ".join(CHECKS))
    arguments.add_argument("--seconds", type=float, default=600, help="for each parser")
    arguments.add_argument("--inputs", type=int, help="stop each parser after this many")
    arguments.add_argument("--seed", type=int, default=1)
    arguments.add_argument("--extra", type=Path, help="a folder of further files to mutate")
    arguments.add_argument("--failures", type=Path, default=Path("fuzz-failures"))
    options = arguments.parse_args()
    if unknown := set(options.parsers) - set(CHECKS):
        arguments.error(f"unknown parser {min(unknown)}; choose from {', '.join(CHECKS)}")
    signal.signal(signal.SIGVTALRM, on_slow_parse)
    with tempfile.TemporaryDirectory() as scratch:
        failures = sum(fuzz(parser, options, Path(scratch)) for parser in options.parsers or CHECKS)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
