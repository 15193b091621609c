"""Warns of topological constraints that the data speak strongly against.

A short chain starts from the MCC tree with some constraints lifted. If it loses those clades and
fits the data far better than a chain that must keep them, they are rejected.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.analysis.screening.screen import Finding
from hpcphylo.formats.text.faults import listed_names
from hpcphylo.formats.trees.tree import Tree
from hpcphylo.model.clade_keys import clade_keys, key_of_clade
from hpcphylo.model.clades import Clade
from hpcphylo.model.model import Model
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.starts import Starts
from hpcphylo.model.tree_walks import as_binary
from hpcphylo.samplers.short_chain import short_chain
from hpcphylo.summary.summary_json import Summary

_BURN_IN, _KEPT = 40, 40
# The gain in log-likelihood must pass both this and so many of its posterior standard deviations.
_LEAST_GAIN, _DEVIATIONS = 8, 3
# One process does this alone, so data that need more memory than this are not checked.
_MOST_BYTES = 2**30


class _Trial(NamedTuple):
    log_likelihood: float
    lost: tuple[Clade, ...]


def rejected_clades(analysis: Analysis, model: Model, mcc: Tree, summary: Summary) -> list[Finding]:
    taxa = analysis.alignment.taxa
    required = [c for c in model.clades if not c.mrca and len(c.taxa) < len(taxa)]
    fit = summary["parameters"].get("log_likelihood", {})
    if not (required and fit.get("sd")) or analysis.site_plan.memory > _MOST_BYTES:
        return []
    return [
        ("clade-rejected", _sentence(clades, gain, rooted=model.rooted))
        for clades, gain in _Trials(analysis, model, mcc, summary).rejected(required)
    ]


def _sentence(clades: Sequence[Clade], gain: float, *, rooted: bool) -> str:
    names, several = listed_names([clade.name for clade in clades]), len(clades) > 1
    taxa = clades[0].taxa
    example = ",".join(taxa) if len(taxa) <= 4 and not several else "A,B"
    return (
        f"The data speak strongly against the clade{'s' * several} {names}, which every tree was "
        f"made to have: without {'them' if several else 'it'} the log-likelihood rises by about "
        f"{gain:.0f}. A clade holds its taxa and no others, so check that none is missing."
        + f" For their common ancestor, whatever else it holds, write mrca({example})."
        * rooted
    )


class _Trials:
    def __init__(self, analysis: Analysis, model: Model, mcc: Tree, summary: Summary) -> None:
        self._alignment, self._model = analysis.alignment, model
        self._parameters, self._tree = summary["parameters"], as_binary(mcc)

    def rejected(self, clades: Sequence[Clade]) -> list[tuple[Sequence[Clade], float]]:
        """Sets of rejected clades, and their gains. Bisection drops those that are merely open."""
        trial, fit = self._without(clades), self._parameters["log_likelihood"]
        least = max(_LEAST_GAIN, _DEVIATIONS * fit["sd"])
        if not trial.lost or trial.log_likelihood < fit["mean"] + least:
            return []
        # Parameters stay at their medians, which fit better than draws do, with or without clades.
        gain = trial.log_likelihood - max(fit["mean"], self._with_all)
        if not gain > least:
            return []
        half = len(trial.lost) // 2
        parts = (trial.lost[:half], trial.lost[half:]) if half else ()
        return [found for part in parts for found in self.rejected(part)] or [(trial.lost, gain)]

    @cached_property
    def _with_all(self) -> float:
        return self._without(()).log_likelihood

    def _without(self, freed: Sequence[Clade]) -> _Trial:
        """Runs the chain without these constraints. A calibration stays, on the taxa's MRCA."""
        model, taxa = self._model, self._alignment.taxa
        clades = [
            replace(clade, mrca=True) if clade in freed else clade
            for clade in model.clades
            if clade.age or clade not in freed
        ]
        posterior = Posterior(self._alignment, replace(model, clades=tuple(clades)))
        state, position = posterior.new_state(), []
        for parameter in (p for p in model.parameters if p.free):
            medians = [self._parameters[column]["median"] for column in parameter.columns]
            position += parameter.start(medians, anywhere=True)
        state.set_position(np.array(position, float))
        if not Starts(posterior.model, taxa, posterior.start).place(state, *self._tree):
            return _Trial(self._parameters["log_likelihood"]["mean"], ())
        samples = short_chain(posterior, state, _BURN_IN, _KEPT)
        seen = set(clade_keys(samples.parents).ravel().tolist())
        lost = tuple(
            clade
            for clade in freed
            if key_of_clade(map(taxa.index, clade.taxa), len(taxa), rooted=model.rooted) not in seen
        )
        return _Trial(float(samples.log_likelihood.mean()), lost)
