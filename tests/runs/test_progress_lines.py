import os
import pty
import re
import termios
from contextlib import suppress
from pathlib import Path

from launching import ENDLESS, PROGRAM, QUICK, call, outcome, started

from hpcphylo.runs import progress


def test_a_terminal_gets_one_line_that_fits(small, tmp_path):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 30))
    shown = b""
    with started(*PROGRAM, "run", small, "-o", tmp_path, *ENDLESS, stderr=terminal) as job:
        os.close(terminal)
        while shown.count(b"iteration") < 2:
            shown += os.read(screen, 4096)
        job.terminate()
        with suppress(OSError):  # how a terminal says that it has been closed
            while block := os.read(screen, 4096):
                shown += block
    os.close(screen)
    updates = shown.decode().split("Layout")[1].split("\n", 1)[1]
    assert updates.count("\r[") >= 2
    assert all(len(line) < 30 for line in re.findall("\r([^\r]*?)\033", updates))
    assert "\r\033[Khpcphylo: stopped" in updates


def test_a_week_in_a_log_takes_few_lines(monkeypatch, capsys):
    clock = iter(range(0, 8 * 86400, 5))
    with monkeypatch.context() as patch:
        patch.setattr(progress.time, "monotonic", lambda: next(clock))
        shown = progress.Progress(silent=False)
        for _ in range(7 * 86400 // 5):
            shown.show("iteration 1")
    log = capsys.readouterr().err
    assert log.startswith("[0:00:05] iteration 1\n")
    assert 7 * 24 * 12 < log.count("\n") < 2600  # never silent for five minutes
    assert "\r" not in log and "\033" not in log


def test_a_log_that_cannot_be_written_does_not_end_the_run(small, reference, tmp_path):
    with Path("/dev/full").open("w") as full:
        call(*PROGRAM, "run", small, "-o", tmp_path, *QUICK, "--iterations", 60, stderr=full)
    assert outcome(tmp_path) == outcome(reference)
