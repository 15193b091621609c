"""For each kind of data, effective samples per CPU second beside the best peer's."""

from benchmarks import beast, mrbayes, table
from benchmarks.bench import Bench
from benchmarks.cases import CASES
from benchmarks.efficiency import best_rate, marked
from benchmarks.traces import TRUSTED_ESS, read_run
from benchmarks.whole_run import WholeRun

KINDS = {
    "DS1": "small DNA",
    "turtle29": "many partitions",
    "d59": "partitions and taxa",
    "d150": "many taxa",
    "hsc70": "protein",
    "dembo": "morphology",
    "rsv2": "dated, strict clock",
    "rsv2-relaxed": "dated, relaxed clock",
    "ebola": "dated genomes",
    "zika": "dated genomes",
}


def run(bench: Bench) -> None:
    table.say(
        "The least ESS of any column; on dated trees, of the log-likelihood, height, rate and "
        "population parameters. hpcphylo pays for its whole default run. The peer has one chain "
        f"and the cap's time, less its burn-in. * marks an ESS below {TRUSTED_ESS}: a rough one."
    )
    table.begin(
        *("kind", "data", "verdict", "CPU s", "least ESS", "per s"),
        *("peer", "least ESS", "per s", "ratio"),
    )
    shifts = []
    for name in bench.chosen(KINDS):
        analysis, ours = CASES[name].plan(bench.data), WholeRun.on(bench, name)
        trace = read_run(ours.folder, analysis.posterior.taxa, analysis.posterior.rooted)
        if analysis.posterior.model.dating:
            peer, (theirs, cpu) = "BEAST 2", beast.run(analysis, bench.new_folder(), bench.cap)
            ess, peer_ess = min(map(trace.ess, theirs.columns)), theirs.ess("lowest")
            peer_rate = peer_ess / cpu
            shifts += [(name, c, trace.columns[c], theirs.columns[c]) for c in beast.COMPARED]
        else:
            outcome = mrbayes.repeat(analysis, bench.new_folder(), mrbayes.SINGLE_CHAIN, bench.cap)
            peer, ess = "MrBayes", trace.ess("lowest")
            peer_rate, peer_ess = best_rate(outcome, "lowest")
        table.row(
            *(KINDS[name], name, ours.verdict, ours.cpu(), marked(ess), ess / ours.cpu()),
            *(peer, marked(peer_ess), peer_rate, ess / ours.cpu() / peer_rate),
        )
    if shifts:
        table.begin("data", "mean (sd) of", "hpcphylo", "BEAST 2")
    for name, column, *both in shifts:
        table.row(name, column, *(f"{draws.mean():.4g} ({draws.std():.2g})" for draws in both))
