"""Ranks that are asked for different things, and processes that are to work on their own."""

import shlex
import sys

import pytest
from launching import NO_LIBRARY, PROGRAM, QUICK, call, mpich, one_message, outcome

RUN = " ".join(["run x.fasta", *QUICK, "--iterations 60"])
SIMULATE = "simulate --taxa 4 --sites 9"
IN_A_SCRIPT = shlex.join(PROGRAM)

CALLS = """
import os, hpcphylo
from hpcphylo import Settings, resume, run
rank = int(os.environ["PMI_RANK"])
quick = Settings(warm_up=0.1, iterations=5, seed=1)
for call in (
    lambda: run("x.fasta", f"out{rank}", quick),
    lambda: run("x.fasta", "out", Settings(model=("JC", "HKY")[rank])),
    lambda: run(f"x{rank}.fasta", "out", quick),
    lambda: hpcphylo.load(("finished", "other")[rank]),
    lambda: resume("finished", iterations=61 + rank),
    lambda: resume("finished") if rank else run("x.fasta", "finished", quick, force=True),
):
    try:
        call()
    except hpcphylo.InputError as error:
        assert "HPCPHYLO_ALONE" in str(error), error
    else:
        raise SystemExit("not refused")
"""


@pytest.fixture(autouse=True)
def folder(small, tmp_path, monkeypatch):
    (tmp_path / "x.fasta").symlink_to(small)
    monkeypatch.chdir(tmp_path)


def farm(*commands):
    """A rank for each command."""
    parts = (["-n", 1, *PROGRAM, *command.split(), ":"] for command in commands)
    return [mpich(1)[0], *(word for part in parts for word in part)][:-1]


@pytest.mark.parametrize(
    "commands",
    [
        (f"{RUN} -o a", f"{RUN} -o b"),
        (f"{RUN} -o a", f"{RUN} -o a --model JC"),
        (f"{SIMULATE} -o a", f"{SIMULATE} -o b"),
        ("check x.fasta", "check missing"),
        (f"{RUN} -o a", "check x.fasta"),
        ("--version", f"{RUN} -o a"),
        (f"{RUN} -o a", f"{RUN} -o a --modle JC"),
    ],
    ids=["folders", "options", "simulate", "check", "commands", "version", "mistyped"],
)
def test_different_arguments_are_refused(tmp_path, commands):
    done = call(*farm(*commands), status=2)
    assert "--alone" in one_message(done)
    assert not done.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["x.fasta"]


def test_paths_are_compared_by_their_meaning(tmp_path):
    (tmp_path / "inner").mkdir()

    def check(other, **options):
        second = ["-n", 1, "-wdir", tmp_path / "inner", *PROGRAM, "check", other]
        return call(*farm("check x.fasta"), ":", *second, **options)

    assert "inner/x.fasta" in one_message(check("x.fasta", status=2))
    assert check("../x.fasta").stdout.count("6 taxa") == 1


def test_equal_arguments_get_one_answer():
    assert call(*mpich(2), *PROGRAM, "--version").stdout.count("hpcphylo") == 1
    assert "missing" in one_message(call(*mpich(2), *PROGRAM, "check", "missing", status=2))


def test_different_calls_from_python_are_refused(finished, reference):
    call(*mpich(2), sys.executable, "-c", CALLS)
    assert outcome(finished) == outcome(reference)


@pytest.mark.parametrize(("flag", "variable"), [("--alone", "0"), ("", "1")])
def test_each_process_can_work_alone_with_no_mpi(reference, tmp_path, flag, variable):
    commands = (f"{SIMULATE} -o a {flag}", f"{RUN} -o b {flag}", f"{SIMULATE} -o c {flag}")
    done = call(*farm(*commands), env=NO_LIBRARY | {"HPCPHYLO_ALONE": variable})
    assert outcome(tmp_path / "b") == outcome(reference)
    assert "CONVERGED" in done.stdout
    assert (tmp_path / "a.fasta").exists() and (tmp_path / "c.fasta").exists()


def test_a_script_can_run_other_commands_around_a_run(reference, tmp_path):
    steps = (f"{SIMULATE} --seed 1 -o s$PMI_RANK", f"{RUN} -o a", "summarize a")
    script = " && ".join(f"{IN_A_SCRIPT} {step}" for step in steps)
    assert "Layout: 2 ranks" in call(*mpich(2), "bash", "-c", script).stderr
    assert outcome(tmp_path / "a") == outcome(reference)
    assert (tmp_path / "s1.fasta").exists()


def test_a_rank_that_cannot_reach_the_others_is_never_silently_idle():
    task = {"env": NO_LIBRARY | {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "1"}, "status": 2}
    assert "missing" in one_message(call(*PROGRAM, "check", "missing", **task))
    assert "--alone" in one_message(call(*PROGRAM, *SIMULATE.split(), "-o", "a", **task))


def test_the_wait_for_a_rank_that_never_starts_mpi_ends():
    impatient = (
        "from hpcphylo import cli; from hpcphylo.parallel import watchdog\n"
        "watchdog.WARN_SECONDS, watchdog.GIVE_UP_SECONDS = 0.1, 0.2\n"
        "cli.main()"
    )
    waiting = [sys.executable, "-c", impatient, *RUN.split(), "-o", "a"]
    done = call(*farm("check x.fasta --alone"), ":", "-n", 1, *waiting, status=9)
    assert "waiting for the other ranks" in done.stderr
    assert "--alone" in one_message(done)


def test_a_plain_run_in_the_shell_of_srun():
    shell = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}
    shell |= {"PMI_SIZE": "2", "PMI_RANK": "0"}
    run = [*PROGRAM, *RUN.split(), "--force", "-o", "a"]
    assert "Layout: 1 rank" in call(*run, env=shell | NO_LIBRARY).stderr
    assert "Layout: 2 ranks" in call(*mpich(2), *run, env=shell).stderr
    # A task of a further srun inherits all that, and is one of several.
    task = ["bash", "-c", 'SLURM_TASK_PID=$$ "$@"; exit', "-", *run]
    assert "no MPI library" in one_message(call(*task, env=shell | NO_LIBRARY, status=2))
