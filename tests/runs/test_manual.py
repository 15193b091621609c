"""The manual's commands work, and its lists are complete."""

import os
import re
import sys
from pathlib import Path

import pytest
from launching import QUICK, ROOT, call, mpich, summary

import hpcphylo
from hpcphylo.store.checkpoint import open_checkpoint

RECORDS = re.compile("/(proposal|training|yield)/")  # their dataclasses describe them


def blocks(page, language):
    found = re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)
    assert found
    return "".join(found)


@pytest.fixture
def clone(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    return tmp_path


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_shell_commands(clone, page):
    mpich(2)
    # The set-up script would build a second environment; these are the same steps without that.
    example = re.search(r"example\) exec (.*)", (ROOT / "tools/quickstart.sh").read_text())[1]
    script = blocks(page, "sh").replace("tools/quickstart.sh example", example.removesuffix(" ;;"))
    script = script.replace("tools/quickstart.sh test", "")
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    call("sh", "-e", "-c", script, cwd=clone, env=path)
    assert (clone / "primates/consensus.svg").exists()
    for run in ("primates", "out") if page == "README.md" else ("primates",):
        assert summary(clone / run)["converged"]
        assert not summary(clone / run)["warnings"]


def test_python_examples(clone):
    call(sys.executable, "-c", blocks("docs/python.md", "python"), cwd=clone)
    assert summary(clone / "primates")["samples"]["per_chain"] == 400


def test_every_command_option_and_public_name_is_described(cli):
    options = (ROOT / "docs/options.md").read_text(encoding="utf-8")
    commands = re.findall(r"^    (\w+)", cli("--help").stdout, re.M)
    assert set(commands) == set(re.findall(r"^\| `hpcphylo (\w+)", options, re.M))
    helps = cli("--help").stdout + "".join(cli(command, "--help").stdout for command in commands)
    assert set(re.findall(r"--\w[\w-]+", helps)) == set(re.findall(r"--\w[\w-]+", options))
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in hpcphylo.__all__ if f"`{name}" not in page] == ["__version__"]


def test_the_checkpoints_layout_is_as_described(cli, small, tmp_path):
    smc = ["--sampler", "smc", "--base", "prior", "--particles", 7, "--fix", "kappa=2"]
    cli("run", small, "-o", "smc", *smc, "--max-time", 1e-6, status=75)
    cli("resume", "smc", "--max-time", 1e-6, status=75)
    cli("run", small, "-o", "warming", *QUICK, "--max-time", 1e-6, status=75)
    cli("run", small, "-o", "done", *QUICK, "--iterations", 2)
    names = set()
    for folder in tmp_path.iterdir():
        with open_checkpoint(folder) as checkpoint:
            names |= {name.split("/")[-1] for name in checkpoint if not RECORDS.search(name)}
    page = (ROOT / "docs/checkpoints.md").read_text(encoding="utf-8")
    assert names - set(re.findall(r"(\w+)`", page)) == {"0"}

    with open_checkpoint(tmp_path / "smc") as checkpoint:
        part = checkpoint["sampling/population/0"]
    step, _, first, reference, nodes, particles = part[:6]
    assert (step, first, reference, particles) == (2, 0, -1, 7)
    place = 6 + 8 * int(nodes)
    for _ in range(7):
        _, merges, roots, plan, _ = part[place + 8 : place + 13]
        assert (merges, roots) == (2, 4)
        place += 13 + int(roots + plan)
    assert place == len(part)
