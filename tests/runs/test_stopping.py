import resource
import shlex
import shutil
import signal

import pytest
from launching import (
    ENDLESS,
    PROGRAM,
    QUICK,
    call,
    contents,
    finish,
    kill_after_samples,
    mpich,
    open_mpi,
    outcome,
    started,
    states,
    summary,
    wait_for,
    wait_for_samples,
)

from hpcphylo._native.segments import vector_paths
from hpcphylo.parallel import signals
from hpcphylo.runs.run import JobOptions
from hpcphylo.store.checkpoint import open_checkpoint


def iterations_saved(folder):
    with open_checkpoint(folder) as checkpoint:
        name = "sampling/iterations"
        return checkpoint[name].tolist() if name in checkpoint else [0, 0]


@pytest.mark.parametrize(
    ("launcher", "name"),
    [(None, "SIGINT"), (None, "SIGTERM"), (mpich, "SIGUSR1"), (open_mpi, "SIGUSR1")],
)
def test_a_signal_saves_every_sample_and_says_how_to_go_on(small, tmp_path, launcher, name):
    folder = tmp_path / "it's out"
    launch = launcher(2) if launcher else []
    with started(*launch, *PROGRAM, "run", small, "-o", folder, *ENDLESS) as job:
        wait_for_samples(folder, job)
        job.send_signal(signal.Signals[name])
        done = finish(job)
    assert done.returncode == 75
    command = done.stderr.split(f"stopped by {name}")[1].splitlines()[1]
    assert shlex.split(command) == ["hpcphylo", "resume", str(folder)]
    for chain, saved in enumerate(iterations_saved(folder), 1):
        assert states(folder, chain) == list(range(saved))
    assert (folder / "chain1.trees").read_text().lower().endswith("end;\n")


def test_only_a_deliberate_second_interrupt_quits_at_once(monkeypatch):
    with signals.noting_signals():
        monkeypatch.setattr(signals, "_ECHO_SECONDS", 3600)
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        assert signals.stop_signal() == signal.SIGINT
        monkeypatch.setattr(signals, "_ECHO_SECONDS", -1)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    assert signals.stop_signal() == 0


def test_a_time_limit_fires_and_a_moved_folder_needs_nothing_else(cli, small, reference, tmp_path):
    shutil.copy(small, "gone.fasta")
    limit = ["--iterations", 60, "--max-time", "0.000001s"]
    assert "time limit" in cli("run", "gone.fasta", "-o", "a", *QUICK, *limit, status=75).stderr
    (tmp_path / "gone.fasta").unlink()
    (tmp_path / "a").rename("b")
    cli("resume", "b")
    assert outcome(tmp_path / "b") == outcome(reference)


def test_a_partition_file_is_not_needed_again(cli, small, tmp_path):
    (tmp_path / "genes").write_text("HKY, one = 1-50\nJC+G, two = 51-120\n")
    run = ["run", small, *QUICK, "--iterations", 10, "--partitions", "genes"]
    cli(*run, "-o", "whole")
    cli(*run, "-o", "stopped", "--max-time", 1e-6, status=75)
    (tmp_path / "genes").unlink()
    cli("resume", "stopped")
    assert outcome(tmp_path / "stopped") == outcome(tmp_path / "whole")


def test_after_a_kill_no_lock_blocks_and_no_sample_repeats(cli, small, reference, tmp_path):
    kill_after_samples(small, tmp_path, "--checkpoint-every", "1h")
    assert iterations_saved(tmp_path) == [0, 0]
    with (tmp_path / "chain1.trees").open("a") as trees:
        trees.write("tree STATE_9 = [&U] (1:")
    cli("summarize", tmp_path)
    assert not summary(tmp_path)["finished"]
    cli("resume", tmp_path, "--iterations", 60)
    assert outcome(tmp_path) == outcome(reference)


def test_a_running_analysis_checkpoints_keeps_others_out_and_can_be_summarised(
    cli, small, tmp_path, monkeypatch
):
    monkeypatch.setattr("hpcphylo.store.folder._LOCK_PATIENCE", 0)
    run = ["run", small, "-o", tmp_path, *ENDLESS]
    with started(*PROGRAM, *run, "--checkpoint-every", 0.05) as job:
        wait_for_samples(tmp_path, job)
        wait_for(lambda: min(iterations_saved(tmp_path)) > 0, job)
        for intruder in (run, [*run, "--force"], ["resume", tmp_path]):
            assert "in use by another" in cli(*intruder, status=2).stderr
        cli("summarize", tmp_path)
        job.terminate()
        assert finish(job).returncode == 75
    assert 0 < summary(tmp_path)["samples"]["per_chain"] <= len(states(tmp_path))
    assert states(tmp_path) == list(range(iterations_saved(tmp_path)[0]))


def test_slow_checkpoints_come_less_often_unless_asked_for():
    assert JobOptions(60, None, False).interval(0.1) == 60
    assert 10 / JobOptions(60, None, False).interval(10) < 0.02
    assert JobOptions(5, None, False).interval(10) == 5


def test_resuming_a_finished_run_changes_no_sample(cli, finished, reference):
    assert "already finished" in cli("resume", finished).stderr
    assert outcome(finished) == outcome(reference)


@pytest.mark.parametrize(
    "options", ["--sample-every 3", "--sampler ipmcmc", "--sampler smc --particles 20"]
)
def test_an_extended_run_equals_a_longer_one(cli, small, tmp_path, options):
    for folder, iterations in (("long", 100), ("short", 7)):
        cli("run", small, "-o", folder, *QUICK, *options.split(), "--iterations", iterations)
    cli("resume", "short", "--iterations", 100, "--max-time", 1e-6, status=75)
    cli("resume", "short")
    assert outcome(tmp_path / "short") == outcome(tmp_path / "long")


def test_a_run_cannot_be_shortened(refused, finished):
    assert "already done 60" in refused("resume", finished, "--iterations", 59)


@pytest.mark.skipif(len(vector_paths()) < 2, reason="this processor has one vector path")
def test_another_vector_path_goes_on_with_a_warning(cli, finished, reference, monkeypatch):
    monkeypatch.setenv("HPCPHYLO_VECTOR_PATH", "portable")
    assert "rounding may differ" in cli("resume", finished, "--iterations", 80).stderr
    assert states(finished) == list(range(80))
    assert (finished / "chain1.log").read_text().startswith((reference / "chain1.log").read_text())


def test_a_full_disk_under_the_samples_loses_none(cli, small, finished, tmp_path):
    room = (finished / "checkpoint.h5").stat().st_size * 3 // 2
    total = room // 150  # a tree's line is longer than that

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    extend = ["resume", finished, "--iterations", total]
    said = call(*PROGRAM, *extend, preexec_fn=limit_files, status=1).stderr
    assert "cannot write" in said and ".trees" in said and "Traceback" not in said
    cli("resume", finished)
    cli("run", small, "-o", "roomy", *QUICK, "--iterations", total)
    assert outcome(finished) == outcome(tmp_path / "roomy")


def test_a_full_disk_under_the_checkpoint_keeps_the_old_one(finished):
    before = contents(finished)
    (finished / ".checkpoint.h5.new").symlink_to("/dev/full")
    said = call(*mpich(2), *PROGRAM, "resume", finished, "--iterations", 80, status=1).stderr
    assert said.count("No space left") == 1 and "Traceback" not in said
    assert contents(finished) == before


def test_samples_that_vanish_during_a_run_are_noticed(small, tmp_path):
    with started(*PROGRAM, "run", small, "-o", tmp_path, *ENDLESS) as job:
        wait_for_samples(tmp_path, job)
        (tmp_path / "chain1.log").unlink()
        done = finish(job)
    assert done.returncode == 1
    assert "chain1.log was removed" in done.stderr
