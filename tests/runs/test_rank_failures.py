import shutil
import sys

import pytest
from launching import (
    ENDLESS,
    NO_LIBRARY,
    PROGRAM,
    QUICK,
    call,
    mpich,
    one_message,
    open_mpi,
    outcome,
)

both_mpis = pytest.mark.parametrize("launcher", [mpich, open_mpi])

FAULTY_PROGRAM = """
import shutil
import sys
from hpcphylo import InputError, cli
from hpcphylo.warm_up.phase import WarmUp
from hpcphylo.parallel.launcher import launched_rank

def fail(*_):
    raise {error}

if launched_rank() in {ranks}:
    WarmUp.advance = fail
sys.exit(cli.main())
"""


def test_mpichs_launcher_with_the_other_library_is_refused(small, tmp_path):
    launch = [*open_mpi(2)[:2], *mpich(2)]
    done = call(*launch, *PROGRAM, "run", small, "-o", tmp_path / "out", status=2)
    assert "sees each one alone" in one_message(done)
    assert not (tmp_path / "out").exists()


def test_srun_without_a_process_manager_is_refused(small, tmp_path):
    mpich(1)
    task = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}
    done = call(*PROGRAM, "run", small, "-o", tmp_path / "out", env=task, status=2)
    assert "--mpi=pmi2" in one_message(done)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("task", [{"PALS_RANKID": 1}, {"PALS_RANKID": 0, "PALS_LOCAL_SIZE": 2}])
def test_a_lone_copy_that_is_not_told_the_jobs_size_is_refused(small, tmp_path, task):
    mpich(1)
    task = {name: str(number) for name, number in task.items()}
    run = ["run", small, "-o", tmp_path / "out", *QUICK, "--iterations", 5]
    assert "sees each one alone" in one_message(call(*PROGRAM, *run, env=task, status=2))
    assert not (tmp_path / "out").exists()


def test_a_batch_script_runs_alone_with_no_mpi_library(small, tmp_path):
    script = NO_LIBRARY | {"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}
    done = call(*PROGRAM, "run", small, "-o", tmp_path, *QUICK, "--iterations", 5, env=script)
    assert "Layout: 1 rank" in done.stderr


def test_several_processes_need_an_mpi_library(small, tmp_path):
    done = call(*mpich(2), *PROGRAM, "run", small, "-o", tmp_path, env=NO_LIBRARY, status=2)
    assert "no MPI library" in one_message(done)


@pytest.mark.parametrize(
    ("launcher", "ranks", "error", "status", "message"),
    [
        (mpich, [1], "MemoryError()", 1, "error on rank 1: out of memory"),
        (open_mpi, [1], "InputError('mine alone')", 2, "error on rank 1: mine alone"),
        (mpich, [0, 1], "ZeroDivisionError('a bug')", 1, "error on rank 0: a bug"),
    ],
)
def test_an_error_on_one_rank_ends_all(small, tmp_path, launcher, ranks, error, status, message):
    program = [sys.executable, "-c", FAULTY_PROGRAM.format(error=error, ranks=ranks)]
    done = call(*launcher(2), *program, "run", small, "-o", tmp_path, *ENDLESS, status=status)
    assert message in one_message(done)
    assert done.stderr.count("Traceback") == ("bug" in error)


@both_mpis
@pytest.mark.parametrize("words", [["--modle", "JC"], ["--model", "JCC"]])
def test_bad_input_is_reported_once(small, tmp_path, launcher, words):
    done = call(*launcher(2), *PROGRAM, "run", small, "-o", tmp_path / "out", *words, status=2)
    assert "Did you mean" in one_message(done)
    assert not (tmp_path / "out").exists()


def test_a_folder_that_only_one_rank_sees_is_enough(finished, tmp_path):
    # The same name, and another folder for each process.
    alone, folder = shutil.copytree(finished, tmp_path / "alone"), f"/proc/self/cwd/{finished.name}"
    launcher, *one = mpich(1)
    here, elsewhere = (
        [*one, "-wdir", place, *PROGRAM, "resume", folder, "--iterations", 90]
        for place in (finished.parent, finished)
    )
    call(launcher, *here, ":", *elsewhere)
    call(*PROGRAM, "resume", alone, "--iterations", 90)
    assert outcome(finished) == outcome(alone)


def test_ranks_with_different_vector_paths_are_refused(small, tmp_path):
    from hpcphylo._native.segments import vector_paths

    if len(vector_paths()) < 2:
        pytest.skip("this processor has one vector path")
    run = [*PROGRAM, "run", small, "-o", tmp_path / "out"]
    older = ["-n", 1, "env", "HPCPHYLO_VECTOR_PATH=portable", *run]
    assert "different vector paths" in one_message(call(*mpich(1), *run, ":", *older, status=2))
    assert not (tmp_path / "out").exists()


def test_only_one_rank_speaks(small, tmp_path):
    twins = tmp_path / "twins.fasta"
    twins.write_text(
        small.read_text() + ">twin\n" + small.read_text().split(">")[1].split("\n", 1)[1]
    )
    done = call(*mpich(3), *PROGRAM, "run", twins, "-o", tmp_path, *QUICK, "--iterations", 5)
    for phrase in ("Identical", "Layout", "1 of the ranks have no part"):
        assert done.stderr.count(phrase) == 1
    assert done.stdout.count("CONVERGED") == 1
    assert call(*mpich(2), *PROGRAM, "check", twins).stdout.count("7 taxa") == 1
