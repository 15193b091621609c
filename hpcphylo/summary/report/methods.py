"""A methods paragraph for a paper, and the papers to cite. Plain text."""

from hpcphylo.summary.summary_json import Entry, Summary
from hpcphylo.summary.wording import counted, kind_of_tree, samples_phrase

_RDOUP_PAPER = "Wang & Wang, Particle Gibbs Sampling for Bayesian Phylogenetic inference"
_SAMPLERS = {
    "smc": "combinatorial sequential Monte Carlo",
    "pg": "particle Gibbs over combinatorial sequential Monte Carlo",
    "pgas": "particle Gibbs with ancestor sampling over combinatorial sequential Monte Carlo",
    "ipmcmc": "interacting particle MCMC over combinatorial sequential Monte Carlo",
}
MOST_MODEL_LINES = 24
_TREES = {"dated": "Dated", "clock": "Rooted clock", "unrooted": "Unrooted"}
_PROPOSALS = {"merge": "merge", "rdoup": "RDouP"}


def methods_paragraph(summary: Summary) -> str:
    run = summary["run"]
    others = dict(run["versions"])
    program = f"hpcphylo {others.pop('hpcphylo', '')}".strip()
    if others:
        program += f" ({', '.join(f'{name} {version}' for name, version in others.items())})"
    model = run["model"]
    if len(model) > MOST_MODEL_LINES:
        model = [model[0], "The partitions' models and priors are listed below"]
    moves_trees = run["tree_moves"] and run["sampler"] != "smc"
    sentences = [
        f"{_TREES[kind_of_tree(summary)]} trees were inferred from "
        f"{run['alignment']} ({len(summary['taxa']):,} taxa, {counted(run['sites'], 'site')}) "
        f"with {program}.",
        *(line.rstrip(".") + "." for line in model),
        f"The posterior was sampled by {_SAMPLERS[run['sampler']]}, with "
        f"{counted(run['particles'], 'particle')}, the {_PROPOSALS[run['proposal']]} proposal on "
        f"the {run['base']} base"
        + (", Metropolis tree moves between sweeps" if moves_trees else "")
        + f" and random seed {run['seed']}.",
        f"The majority-rule consensus and all estimates rest on {samples_phrase(summary)}.",
    ]
    if start := run.get("start"):
        sentences.append(
            f"Besides its own searches, the first chain's warm-up was given "
            f"{counted(start['trees'], 'starting tree')} from {start['source']} (taxa pruned: "
            f"{start['pruned_taxa']:,}; placed by parsimony: {start['placed_taxa']:,})."
        )
    if (annealing := summary["annealing"]) and summary["log_marginal_likelihood"]:
        sentences.append(
            f"The marginal likelihood was estimated by annealed SMC, with "
            f"{annealing['populations']} populations of {annealing['particles']} particles that "
            f"took {annealing['steps']:,} steps between a fitted reference distribution and the "
            "posterior, half of them in each direction."
        )
    if not summary["converged"]:
        sentences.append(f"The run had not converged: {'; '.join(summary['missing'])}.")
    elif limits := summary["limits"]:
        shared = summary["lent"] or any(w["kind"] == "warm-ups-apart" for w in summary["warnings"])
        began = "began independently and shared the peaks that they found"
        sentences.append(
            f"The chains {began if shared else 'were independent'}. "
            "Their split probabilities agreed within "
            f"{limits['split_difference']:g}, with Monte Carlo standard errors of at most "
            f"{limits['split_error']:g}, and every parameter had a rank-normalised R-hat "
            f"below {limits['rhat']} and an effective sample size of at least "
            f"{limits['ess']:,}."
        )
    return " ".join(sentences)


def papers_to_cite(run: Entry) -> list[tuple[str, str]]:
    """Each paper, with what the run took from it."""
    papers = [("Wang, Bouchard-Côté & Doucet 2015", "combinatorial SMC")]
    if run["sampler"] != "smc":
        papers.insert(0, (_RDOUP_PAPER, "particle Gibbs samplers for trees, and RDouP"))
        papers.append(("Andrieu, Doucet & Holenstein 2010", "particle Gibbs"))
    elif run["proposal"] == "rdoup":
        papers.insert(0, (_RDOUP_PAPER, "RDouP"))
    if run["sampler"] == "pgas":
        papers.append(("Lindsten, Jordan & Schön 2014", "ancestor sampling"))
    if run["sampler"] == "ipmcmc":
        papers.append(("Rainforth et al. 2016", "interacting particle MCMC"))
    return papers
