#!/usr/bin/env python3
"""Kill runs at random moments, and resume each time on a random number of ranks (Linux only).

After every kill the checkpoint must open and vouch for no less than before. In the end the chain
files and the marginal likelihood must be those of a run that was never interrupted.
"""

import argparse
import json
import os
import random
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from itertools import cycle
from pathlib import Path

from hpcphylo.store.checkpoint import NAME, open_checkpoint, verify_checkpoint

PROGRAM = [sys.executable, "-m", "hpcphylo"]
CASES = {
    "pg": "--sampler pg --chains 1 --particles 25 --iterations 300 --model HKY+G",
    "smc": "--sampler smc --base prior --fix kappa=4 --particles 5003 --iterations 8",
    "pgas": "--sampler pgas --proposal rdoup --tree clock --particles 19 --iterations 250",
    "ipmcmc": "--sampler ipmcmc --chains 1 --nodes 3 --particles 13 --iterations 250",
    "guided smc": "--sampler smc --proposal rdoup --particles 1001 --iterations 12",
    "annealed": "--chains 1 --iterations 100 --model HKY+G --log-z anneal --log-z-error 0.1",
}
PATIENCE = 600


class Lost(Exception):
    """The guarantee did not hold."""


def descendants(pid: int) -> list[int]:
    """Launchers put ranks in process groups of their own, so no one signal reaches them all."""
    children: list[int] = []
    with suppress(OSError):
        for task in Path(f"/proc/{pid}/task").iterdir():
            children += map(int, (task / "children").read_text().split())
    return [member for child in children for member in (child, *descendants(child))]


def run_until_killed(command: list[str], log: Path, chance: random.Random, span: float) -> bool:
    """False if the run finished first."""
    with log.open("w") as output:
        job = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
    give_up = time.monotonic() + PATIENCE
    if chance.random() < 0.9:  # most kills should not fall on the imports
        while job.poll() is None and "Layout" not in log.read_text() and time.monotonic() < give_up:
            time.sleep(0.01)
    with suppress(subprocess.TimeoutExpired):
        if job.wait(chance.uniform(0, span)):
            raise Lost(f"{shlex.join(command)} failed:\n{log.read_text()}")
        return False
    for pid in (job.pid, *descendants(job.pid)):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    job.wait()
    return True


def inspect(folder: Path) -> tuple[str, int]:
    """The phase of the last checkpoint, and how far sampling had come."""
    if not (folder / NAME).exists():
        return "start-up", -1
    verify_checkpoint(folder)
    with open_checkpoint(folder) as checkpoint:
        if "sampling/iterations" not in checkpoint:
            return "warm-up", 0
        done = int(checkpoint["sampling/iterations"].sum())
        if "annealing/passes/pass/weights/logs" in checkpoint:
            return "annealing", done
        if any("/population/" in name or "/smc_node" in name for name in checkpoint):
            return "mid-sweep", done
        if "sampling/schedule" in checkpoint and not checkpoint["sampling/schedule"][1]:
            return "marginal likelihood or summary", done
        return "between sweeps", done


def outcome(folder: Path) -> dict[str, object]:
    evidence = json.loads((folder / "summary.json").read_text())["log_marginal_likelihood"]
    return {path.name: path.read_bytes() for path in folder.glob("chain*")} | {"log Z": evidence}


def torment(start: list[str], folder: Path, options: argparse.Namespace, seen: Counter) -> None:
    """Takes one run to its end, with kills for as long as any are left to deal."""
    reached = -1
    while True:
        ranks = options.chance.choice(options.ranks)
        command = [*shlex.split(options.launcher), "-n", str(ranks)] * (ranks > 1)
        command += [*PROGRAM, "resume", str(folder)] if reached >= 0 else start
        command += ["--checkpoint-every", "0.05"]
        if seen["kills"] == options.kills:
            subprocess.run(command, check=True, capture_output=True, timeout=PATIENCE)
            return
        born = time.time()
        if not run_until_killed(command, folder.with_suffix(".txt"), options.chance, options.span):
            return
        phase, done = inspect(folder)
        if done < reached:
            raise Lost(f"the checkpoint went back from {reached} iterations to {done}")
        reached = done
        seen.update(["kills", phase])
        unfinished = folder / f".{NAME}.new"
        seen["(also mid-checkpoint)"] += unfinished.exists() and unfinished.stat().st_mtime > born


def check(scratch: Path, options: argparse.Namespace) -> Counter:
    data, seen = scratch / "data", Counter[str]()
    simulate = [*PROGRAM, "simulate", "--taxa", "16", "--sites", "150", "--seed", "1"]
    subprocess.run([*simulate, "-o", str(data)], check=True, capture_output=True)
    expected = {}
    for number, name in enumerate(cycle(options.cases)):
        if seen["kills"] == options.kills:
            break
        run = [*PROGRAM, "run", f"{data}.fasta", "--seed", "1", "--warm-up", "0.3"]
        run += [*CASES[name].split(), "-o"]
        if name not in expected:
            subprocess.run([*run, str(scratch / name)], check=True, capture_output=True)
            expected[name] = outcome(scratch / name)
        folder = scratch / f"run{number}"
        torment([*run, str(folder)], folder, options, seen)
        if outcome(folder) != expected[name]:
            raise Lost(f"{name} differs from its uninterrupted run")
        print(f"{name}: identical; {seen['kills']} kills so far", flush=True)
    return seen


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 3, 4])
    parser.add_argument("--launcher", default="mpiexec", help="with any options that it needs")
    parser.add_argument("--span", type=float, default=0.8, help="most seconds of work per life")
    parser.add_argument("--seed", type=lambda text: random.Random(int(text)), dest="chance")
    parser.set_defaults(chance=random.Random())
    with tempfile.TemporaryDirectory() as scratch:
        try:
            seen = check(Path(scratch), parser.parse_args())
        except Lost as fault:
            print(f"FAILED: {fault}")
            return 1
    print(", ".join(f"{what}: {count}" for what, count in seen.most_common()))
    return 0


if __name__ == "__main__":
    sys.exit(main())
