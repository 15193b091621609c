"""Every example in the manual of release 0.1.0 still runs. Never edit the copies in released/."""

import os
import sys
from pathlib import Path

import pytest
from launching import ROOT, call, mpich, summary
from released_runs import RELEASED
from test_manual import blocks


@pytest.mark.parametrize(
    ("page", "language", "interpreter"),
    [("python", "python", [sys.executable]), ("tutorial", "sh", ["sh", "-e"])],
    ids=["python", "tutorial"],
)
def test_the_first_releases_examples(tmp_path, page, language, interpreter):
    script = (RELEASED / f"{page}-0.1.0.txt").read_text(encoding="utf-8")
    present = iter(blocks(f"docs/{page}.md", language).splitlines())
    if all(line in present for line in script.splitlines()):
        pytest.skip("test_manual.py runs the same lines in the same order")
    if "mpiexec" in script:
        mpich(2)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    call(*interpreter, "-c", script, cwd=tmp_path, env=path)
    assert summary(tmp_path / "primates")["finished"]
