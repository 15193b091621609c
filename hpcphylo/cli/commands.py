"""One function for each command. Each imports only what it needs, so that all start quickly."""

import json
import math
import sys
from argparse import Namespace
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import hpcphylo
from hpcphylo.cli.arguments import DEFAULT_CANDIDATES
from hpcphylo.errors import InputError, printable
from hpcphylo.parallel.world import world
from hpcphylo.settings import Settings


def _settings(options: Namespace) -> Settings:
    given = {f.name: getattr(options, f.name) for f in fields(Settings) if f.name in options}
    for option, name in (("fix", "fix"), ("prior", "priors")):
        pairs = getattr(options, option, [])
        given[name] = dict(pairs)
        if len(set(pairs)) > len(given[name]):
            raise InputError(f"--{option} gives one parameter two different values.")
    return Settings(**given)


def _job(options: Namespace) -> dict:
    return {name: getattr(options, name) for name in ("checkpoint_every", "max_time", "quiet")}


def _show(text: object) -> None:
    """Prints once, although every rank runs the command."""
    if world().rank == 0:
        print(text)


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)


def run(options: Namespace) -> None:
    settings, job = _settings(options), _job(options)
    _show(hpcphylo.run(options.alignment, options.output, settings, force=options.force, **job))


def resume(options: Namespace) -> None:
    names = ("iterations", "until", "log_z", "log_z_error")
    goal = {name: getattr(options, name) for name in names if name in options}
    _show(hpcphylo.resume(options.directory, **goal, **_job(options)))


def summarize(options: Namespace) -> None:
    outgroup = getattr(options, "outgroup", None)
    print(hpcphylo.summarize(options.directory, burn_in=options.burn_in, outgroup=outgroup))


def check(options: Namespace) -> None:
    from hpcphylo.cli.check import check_lines, checked

    found, remarks = checked(Path(options.alignment), _settings(options))
    _warn([warning["text"] for warning in found["warnings"]])
    if options.json:
        print(json.dumps(found | {"remarks": remarks}))
    else:
        print("\n".join(map(printable, check_lines(options.alignment, found, remarks))))


def slurm(options: Namespace) -> None:
    from hpcphylo.analysis.analysis import Analysis
    from hpcphylo.cli.slurm import sized_script
    from hpcphylo.formats.alignments.read import read_alignment

    analysis = Analysis.plan(read_alignment(options.alignment), "", _settings(options))
    print(sized_script(options.script, analysis), end="")


def models(options: Namespace) -> None:
    from hpcphylo.formats.alignments.read import read_alignment
    from hpcphylo.model_choice.candidates import Choices
    from hpcphylo.model_choice.ranking import rank_models
    from hpcphylo.model_choice.table import format_ranking
    from hpcphylo.runs.run import JobOptions

    lists: dict[str, Any] = {}
    for name in ("tree", "clock", "tree_prior", "scheme"):
        if name in options:
            lists[f"{name}s"] = [value.strip() for value in vars(options).pop(name).split(",")]
            for value in lists[f"{name}s"]:
                Settings(**{name: value})  # refuses an unknown one
    if len(lists.get("trees", ())) == 1:
        options.tree = lists["trees"][0]
    path, settings = Path(options.alignment), _settings(options)
    if "models" not in options:
        present = world().on_root(lambda: list(read_alignment(path).by_alphabet()))
        options.models = next(DEFAULT_CANDIDATES[a] for a in DEFAULT_CANDIDATES if a in present)
    choices = Choices(options.models.split(","), **lists, to_convergence="precision" in options)
    folder, job = Path(options.output) if "output" in options else None, JobOptions(**_job(options))
    ranking = rank_models(path, settings, choices, folder, job)
    _show(json.dumps([asdict(row) for row in ranking]) if options.json else format_ranking(ranking))


def score(options: Namespace) -> None:
    from hpcphylo.analysis.preparation import prepare
    from hpcphylo.formats.alignments.read import read_alignment
    from hpcphylo.formats.trees.read import read_tree, with_usable_lengths
    from hpcphylo.model.model import specify
    from hpcphylo.model.scoring import log_likelihood

    made = prepare(read_alignment(Path(options.alignment)), _settings(options))
    tree = read_tree(Path(options.tree_file), made.alignment.taxa)
    model = specify(made.settings, made.partitions)
    likelihood = log_likelihood(made.alignment, model, with_usable_lengths(tree, options.tree_file))
    _warn([*made.alignment.warnings])
    print(f"{likelihood:.6f}")


def compare(options: Namespace) -> None:
    from hpcphylo.formats.trees.read import read_tree
    from hpcphylo.summary.trees.distances import robinson_foulds

    partitions, lengths = robinson_foulds(*(read_tree(Path(path)) for path in options.trees))
    known = None if math.isnan(lengths) else lengths
    if options.json:
        print(json.dumps({"partition_metric": partitions, "branch_length_distance": known}))
        return
    print(f"partition metric: {partitions}")
    print(f"branch-length distance: {'unknown' if known is None else format(known, '.8g')}")


def simulate(options: Namespace) -> None:
    import secrets

    from hpcphylo.analysis.preparation import prepare_without_data
    from hpcphylo.formats.alignments.writing import format_alignment
    from hpcphylo.formats.trees.newick import format_newick
    from hpcphylo.model import simulation
    from hpcphylo.model.model import specify

    settings = _settings(options)
    if options.taxa < 3 or options.sites < 1 or options.taxa * options.sites > 2**31:
        raise InputError("simulate needs at least 3 taxa and 1 site, and at most 2^31 cells.")
    seed = secrets.randbits(32) if settings.seed is None else settings.seed
    prepared = prepare_without_data(options.sites, settings, simulation.taxon_names(options.taxa))
    model = specify(prepared.settings, prepared.partitions)
    made = simulation.simulate(model, options.taxa, seed, drawn=frozenset(settings.priors))
    ending, text = format_alignment(made.alignment)
    files = {
        Path(f"{options.output}{ending}"): text.encode(),
        Path(f"{options.output}.tre"): format_newick(made.tree).encode() + b"\n",
    }
    try:
        for path, content in files.items():
            if path.exists() and not options.force and path.read_bytes() != content:
                raise InputError(f"{path} exists. Replace it with --force, or choose another -o.")
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from error
    _warn([warning["text"] for warning in prepared.warnings])
    lines = (*made.model.describe(), f"Seed {seed}; wrote {' and '.join(map(str, files))}")
    print("\n".join(map(printable, lines)), file=sys.stderr)
