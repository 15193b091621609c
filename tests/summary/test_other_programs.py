import importlib.util
import json
from pathlib import Path

import pytest
from synthetic_runs import AWKWARD_NAMES, make_record, plain_taxa, write_run

from hpcphylo.summary.summarize import summarize_run

TOOL = Path(__file__).parents[2] / "tools" / "checks" / "interoperability.py"
spec = importlib.util.spec_from_file_location("check_interoperability", TOOL)
tool = importlib.util.module_from_spec(spec)
spec.loader.exec_module(tool)


def write_summarised_run(directory, taxa, rooted):
    record = make_record(taxa, rooted)
    write_run(directory, record, 120, spread=0.3)
    return summarize_run(directory, record)


@pytest.mark.parametrize("rooted", [False, True], ids=["unrooted", "clock"])
@pytest.mark.parametrize("program", tool.PROGRAMS)
def test_other_program_finds_our_figures(tmp_path, program, rooted):
    names = ("Homo sapiens", "Müller_é") if program == "treeannotator" else AWKWARD_NAMES
    write_summarised_run(tmp_path, plain_taxa(9) + names, rooted)
    try:
        checks = list(tool.PROGRAMS[program](tool.Run(tmp_path)))
    except tool.Unavailable as reason:
        pytest.skip(str(reason))
    assert checks
    assert [(what, error) for what, error, allowed in checks if not error <= allowed] == []


def test_the_tool_notices_a_wrong_figure(tmp_path, capsys):
    summary = write_summarised_run(tmp_path, plain_taxa(6), False)
    assert tool.main([str(tmp_path), "dendropy"]) == 0
    summary["splits"][0]["probability"] -= 0.01
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    assert tool.main([str(tmp_path), "dendropy"]) == 1
    assert "OFF  dendropy: worst split frequency" in capsys.readouterr().out
