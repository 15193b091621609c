"""The examples and options of every release still work. Never edit the copies in released/.

The Python page of 0.2.0 is that of 0.1.0, and its README has only lines of its tutorial.
test_manual_commands.py runs the commands of its other pages.
"""

import os
import re
import sys
from pathlib import Path

import pytest
from launching import ROOT, call, mpich, summary
from released_runs import RELEASED
from test_manual import blocks


@pytest.mark.parametrize("name", ["python-0.1.0", "tutorial-0.1.0", "tutorial-0.2.0"])
def test_a_released_example(tmp_path, name):
    script, page = (RELEASED / f"{name}.txt").read_text(encoding="utf-8"), name.split("-")[0]
    language, *interpreter = ("python", sys.executable) if page == "python" else ("sh", "sh", "-e")
    present = iter(blocks(f"docs/{page}.md", language).splitlines())
    if all(line in present for line in script.splitlines()):
        pytest.skip("test_manual.py runs the same lines in the same order")
    if "mpiexec" in script:
        mpich(2)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    call(*interpreter, "-c", script, cwd=tmp_path, env=path)
    assert summary(tmp_path / "primates")["finished"]


def test_every_command_keeps_its_released_options(cli):
    for line in (RELEASED / "options-0.2.0.txt").read_text(encoding="utf-8").splitlines():
        command, *options = line.split()
        assert set(options) <= set(re.findall(r"--[\w-]+", cli(command, "--help").stdout)), command
