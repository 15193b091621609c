#!/usr/bin/env python3
"""Break one weight or condition at a time in a copy of the source, and see that the tests notice.

    tools/checks/mutations.py [TEXT ...]

With TEXT, only mutations whose name holds one. The exit status is 1 if a mutation goes unnoticed
or no longer fits the source. Build in place first, so that the copy needs no full build.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SWEEPS = "test_sweep_invariance.py::test_"
MOVES = "test_move_invariance.py::test_"
LARGER = "test_larger_trees.py::test_"
DATED = "../dating/test_dated_samplers.py::test_"
PEAKS = "test_many_peaks.py::test_"
VERDICTS = "../summary/test_peak_verdicts.py::test_"
EDITS = "test_local_edits.py::test_"
FREE = "test_free_sweeps.py::test_"
TEMPERED, ANNEALED = "test_tempering.py::test_", "test_annealing.py::test_"
DATED_TEMPERED = "../dating/test_dated_annealing.py::test_"
FORBIDDEN = "../dating/test_forbidden_clades.py::test_"


@dataclass(frozen=True)
class Mutation:
    name: str
    file: str
    right: str
    wrong: str
    guard: str  # in tests/samplers


MUTATIONS = (
    Mutation(
        "backward kernel",
        "pyx/particles/prior_base.pyx",
        "-log(particle.progress if count > 2",
        "-log(1 if count > 2",
        FREE + "merge_on_the_prior_base[0.5-fixed-exponential]",
    ),
    Mutation(
        "RDouP's division",
        "pyx/particles/sweep.pyx",
        "particle.weighed_score = score",
        "particle.weighed_score = particle.score",
        SWEEPS + "whole_tree[fixed-prior-coalescent-rdoup-pg]",
    ),
    Mutation(
        "ratio of a jump",
        "pyx/particles/jumping.pyx",
        "log_ratio += log_there - self.sweep.log_evidence",
        "log_ratio += (log_there - self.sweep.log_evidence) / 2",
        SWEEPS + "jumps[pg-exponential]",
    ),
    Mutation(
        "a jump's ratio in all but its last window",
        "pyx/particles/jumping.pyx",
        "log_ratio += log_there",
        "log_ratio = log_there",
        LARGER + "jumps_in_several_windows_at_once[exponential]",
    ),
    Mutation(
        "a jump from a tree that has a barred clade",
        "pyx/particles/jumping.pyx",
        "or self.has_any(barred_here) ",
        "",
        LARGER + "jumps_in_several_windows_at_once[exponential]",
    ),
    Mutation(
        "order of a jump's windows",
        "pyx/particles/jumping.pyx",
        "tops if has_marker else tops[::-1]",
        "tops",
        "test_jumps.py::test_the_way_back_takes_the_windows_in_the_opposite_order",
    ),
    Mutation(
        "ancestor weight",
        "pyx/particles/pgas.pxd",
        "log(uniform(stream)) < proposed - current",
        "log(uniform(stream)) < 0",
        SWEEPS + "ancestor_sampling[exponential]",
    ),
    Mutation(
        "final draw",
        "pyx/particles/sweep.pyx",
        "< total - self.resampler.reference_weight",
        "< total",
        SWEEPS + "two_particles[0-pg-exponential]",
    ),
    Mutation(
        "node choice",
        "hpcphylo/samplers/ipmcmc.py",
        "math.exp(log_evidence[node] - peak)",
        "math.exp((log_evidence[node] - peak) / 2)",
        SWEEPS + "whole_tree[fixed-prior-exponential-merge-ipmcmc]",
    ),
    Mutation(
        "conditional resampling",
        "pyx/particles/resampling.pyx",
        "integer_below(stream, self.reference_weight)",
        "self.reference_weight // 2",
        "test_systematic_resampling.py::test_the_law_of_offspring[True]",
    ),
    Mutation(
        "window prior, coalescent",
        "pyx/model/timeline.pyx",
        "- sum_below - time * (count - below))",
        "- sum_below)",
        SWEEPS + "windows[pg-False-coalescent]",
    ),
    Mutation(
        "window prior, gamma-Dirichlet",
        "pyx/particles/window.pyx",
        "length += self.fixed_length",
        "length += 0.5 * self.fixed_length",
        SWEEPS + "windows[pg-False-gamma-dirichlet]",
    ),
    Mutation(
        "guide's split probability",
        "pyx/particles/conditional_clades.pyx",
        "memo.mass = self.guide.smoothing * self.clade_mass(clade)",
        "memo.mass = 3 * self.guide.smoothing * self.clade_mass(clade)",
        FREE + "the_guided_base[merge-fixed-exponential]",
    ),
    Mutation(
        "Hastings ratio of a length",
        "pyx/moves/unrooted_tour.pyx",
        "0.5 * log(new / old)",
        "0.4 * log(new / old)",
        MOVES + "tour[exponential]",
    ),
    Mutation(
        "Hastings ratio of an NNI's height",
        "pyx/moves/rooted_tour.pyx",
        "(high - low) / (high - self.floor(node))",
        "1.0",
        DATED + "long_chains_without_data[tours]",
    ),
    Mutation(
        "Hastings ratio of an SPR's place",
        "pyx/moves/regrafts.pyx",
        "log_hastings[0] = log(self.choices.weight / choice.weight)",
        "log_hastings[0] = 0",
        MOVES + "sprs[exponential]",
    ),
    Mutation(
        "Jacobian of an SPR",
        "pyx/moves/spr.pyx",
        "cutting * cut / fused)",
        "cutting)",
        MOVES + "sprs[exponential]",
    ),
    Mutation(
        "SPR: Jacobian of the stretching",
        "pyx/moves/spr.pyx",
        "log(fusing * cutting * cut",
        "log(cut",
        MOVES + "sprs[exponential]",
    ),
    Mutation(
        "SPR: density of the joint's position",
        "pyx/moves/spr.pyx",
        " - log_share_density(new, share)",
        "",
        LARGER + "sprs_along_a_tour",
    ),
    Mutation(
        "SPR: prior of the new length",
        "pyx/moves/spr.pyx",
        "gain = self.log_length_prior(self.lengthening) - self.log_length_prior(0)",
        "gain = 0",
        MOVES + "sprs[exponential]",
    ),
    Mutation(
        "SPR: likelihood above a joint that has moved",
        "pyx/likelihood/state.pyx",
        "self.on_trial[joint], top = True, self.tree.parent[joint]",
        "top = joint",
        LARGER + "sprs_along_a_tour",
    ),
    Mutation(
        "Hastings ratio of an SPR's height",
        "pyx/moves/spr.pyx",
        "-log(0.2 * low)",
        "-log(0.4 * low)",
        MOVES + "sprs[yule]",
    ),
    Mutation(
        "SPR: density of the ceiling",
        "pyx/moves/regrafts.pyx",
        "choice.chance *= ratio * left / (1 + ratio * ratio) ** 2",
        "pass",
        MOVES + "sprs_under_a_ceiling[exponential]",
    ),
    Mutation(
        "SPR: Metropolis step among the places",
        "pyx/moves/regrafts.pyx",
        "(total - choice.chance + self.choices.chance) < total",
        "total < total",
        MOVES + "sprs[exponential]",
    ),
    Mutation(
        "TBR: Hastings ratio of the new rooting",
        "pyx/moves/spr.pyx",
        "        if new.rooting:\n            log_ratio += self",
        "        if new.rooting:\n            self",
        LARGER + "sprs_along_a_tour",
    ),
    Mutation(
        "TBR: likelihood within the subtree",
        "pyx/moves/spr.pyx",
        "self.tree.parent[node], self.turned)",
        "self.tree.parent[node], self.tree.parent[node])",
        LARGER + "sprs_along_a_tour",
    ),
    Mutation(
        "stepwise base: probability of a topology",
        "pyx/particles/stepwise_tree.pyx",
        "log_probability += log(weights[index] / total)",
        "log_probability -= log(total)",
        SWEEPS + "stepwise_base[pg-False-exponential]",
    ),
    Mutation(
        "stepwise base: no anchor is made",
        "pyx/particles/stepwise_base.pyx",
        "if not self.makes_an_anchor():",
        "if True:",
        LARGER + "stepwise_sweeps_keep_their_windows",
    ),
    Mutation(
        "drawn categories: their chances",
        "pyx/likelihood/kernel/drawn.h",
        "parts[category] = sum * process->weight[category];",
        "parts[category] = sum;",
        "../model/test_drawn_categories.py::test_draws_average_to_the_ratio_of_summed_likelihoods",
    ),
    Mutation(
        "drawn categories: new ones in each iteration",
        "hpcphylo/samplers/pg.py",
        "derive(self._key, self.iteration, _CATEGORISING, index)",
        "derive(self._key, _CATEGORISING, index)",
        LARGER + "moves_and_sweeps_given_drawn_categories[exponential]",
    ),
    Mutation(
        "local searches: credit for what was known",
        "hpcphylo/warm_up/learning.py",
        "np.setdiff1d(clade_keys(trees), search.known)",
        "clade_keys(trees)",
        "test_large_warm_up.py::test_a_local_search_is_credited_only_with_what_is_new",
    ),
    Mutation(
        "root's prior in an SPR",
        "pyx/moves/spr.pyx",
        "self.timeline.log_root(height[self.tree.root])",
        "self.timeline.log_root(height[old_root])",
        "test_prior_recovery.py::test_sprs_alone[False-yule]",
    ),
    Mutation(
        "edits: events after a window",
        "pyx/particles/window.pyx",
        "self.state.timeline.moved(self.tree, self.inner[index])",
        "pass",
        EDITS + "after_many_edits_a_window_is_weighed_as_the_whole_tree_is[growth]",
    ),
    Mutation(
        "edits: length after a window",
        "pyx/particles/window.pyx",
        "self.state.tree_length += self.length_within()",
        "self.state.tree_length += self.length_within() * 9 // 10",
        EDITS + "after_many_edits_a_window_is_weighed_as_the_whole_tree_is[unrooted]",
    ),
    Mutation(
        "edits: events after an SPR",
        "pyx/moves/spr.pyx",
        "self.timeline.moved(self.tree, joint)",
        "pass",
        MOVES + "sprs[coalescent]",
    ),
    Mutation(
        "edits: undo of a length",
        "pyx/model/phylogeny.pyx",
        "former.length, former.height",
        "self.length[node], former.height",
        EDITS + "a_search_that_gains_nothing_is_undone_exactly",
    ),
    Mutation(
        "edits: a pass over the tree for each window",
        "pyx/particles/window.pyx",
        "        self.state.track_prior()\n",
        "        self.state.tracking = False\n        self.state.track_prior()\n",
        EDITS + "an_iterations_work_is_in_proportion_to_the_taxa[False-20-unrooted]",
    ),
    Mutation(
        "Jacobian of scaling",
        "pyx/moves/parameter_moves.pyx",
        "else 2 * state.tree.taxa - 3",
        "else 2 * state.tree.taxa - 2",
        MOVES + "parameter_blocks[fitted-1-exponential]",
    ),
    Mutation(
        "Hastings ratio of a fitted draw",
        "pyx/moves/block.pyx",
        "return self.density.log_at(self.residual) +",
        "return 0.8 * self.density.log_at(self.residual) +",
        MOVES + "parameter_blocks[fitted-1-exponential]",
    ),
    Mutation(
        "Jacobian of a uniform prior",
        "pyx/model/model.pyx",
        "return x - 2 * log1p(exp(x))",
        "return 0.7 * (x - 2 * log1p(exp(x)))",
        "test_prior_recovery.py::test_parameter_priors[numbers]",
    ),
    Mutation(
        "anchor rule, in a window",
        "pyx/particles/conditional_clades.pyx",
        "(clade == self.top_clade or not self.anchors.is_anchor(clade))",
        "True",
        LARGER + "windows[pg-exponential]",
    ),
    Mutation(
        "anchor rule, in a jump",
        "pyx/particles/conditional_clades.pyx",
        "(clade == self.top_clade or not self.anchors.is_anchor(clade))",
        "True",
        LARGER + "jumps[exponential]",
    ),
    Mutation(
        "windows that end at seen splits as well as unseen",
        "pyx/particles/anchors.pyx",
        " or self.split_at(node) < 0)",
        " or self.split_at(node) < 0 or self.split_at(node) % 3 == 0)",
        LARGER + "windows_between_unseen_splits[exponential]",
    ),
    Mutation(
        "jumps between the jobs of a large tree",
        "hpcphylo/warm_up/job.py",
        "if stage.recombines else ()",
        "if False else ()",
        "test_large_warm_up.py::test_refiners_combine_the_best_parts_of_the_searches",
    ),
    Mutation(
        "aimed SPR of a part of the clade",
        "pyx/moves/spr.pyx",
        "self.tree.find(clades[turn])",
        "self.tree.child[2 * max(self.tree.find(clades[turn]), 0)]",
        LARGER + "aimed_sprs[exponential]",
    ),
    Mutation(
        "Jacobian of a partition's rate",
        "pyx/moves/parameter_moves.pyx",
        "(self.lengths - self.concentration) * log(",
        "(self.lengths - self.concentration + 1) * log(",
        MOVES + "partition_blocks_alone",
    ),
    Mutation(
        "refused proposal of a partition",
        "pyx/moves/parameter_moves.pyx",
        "refused.\n        memcpy(",
        "refused.\n        if first < 0: memcpy(",
        MOVES + "a_refused_proposal_leaves_no_trace_in_the_partitions_next_block",
    ),
    Mutation(
        "Jacobian of a hop",
        "pyx/moves/block.pyx",
        "log_sizes + old - own[row]",
        "log_sizes",
        MOVES + "hops[1]",
    ),
    Mutation(
        "Hastings ratio of a hop's choice",
        "pyx/moves/block.pyx",
        "new_urge / (total - old_urge + new_urge) * total / old_urge",
        "new_urge / old_urge",
        MOVES + "hops[3]",
    ),
    Mutation(
        "Jacobian of straightening",
        "pyx/moves/block.pyx",
        "total += self.bend[row] * (own[row] - self.origin[row])",
        "total += 0",
        MOVES + "parameter_blocks[fitted-3-exponential]",
    ),
    Mutation(
        "reference's density of the partitions' rates",
        "pyx/moves/parameter_density.pyx",
        "&self.rates[0], self.masses.count)",
        "&self.rates[0], self.masses.count) + 0.1",
        FREE + "the_bridge[3-good guide-exponential]",
    ),
    Mutation(
        "work of a path",
        "hpcphylo/samplers/paths.py",
        "self._move(derive(key, _PROPOSING, step), step, powers[step], backward)",
        "self._move(derive(key, _PROPOSING, step), step, powers[step] ** 0.3, backward)",
        FREE + "the_bridge_in_steps[exponential]",
    ),
    Mutation(
        "bridge's sample sizes",
        "hpcphylo/samplers/evidence.py",
        "math.log(len(sampled) / len(guided))",
        "0",
        FREE + "the_bridge_states_its_own_error",
    ),
    Mutation(
        "dated: growth of the population",
        "pyx/tree_priors/growth.pyx",
        "self.rate * height - self.log_size",
        "-self.log_size",
        DATED + "tour[growth]",
    ),
    Mutation(
        "dated: epoch of a skygrid",
        "pyx/tree_priors/skygrid.pyx",
        "self.log_size[self.epoch_at(height)]",
        "self.log_size[0]",
        DATED + "time_moves[skygrid]",
    ),
    Mutation(
        "dated: survival under birth-death",
        "pyx/tree_priors/birth_death.pyx",
        "2 * self.log_survival",
        "self.log_survival",
        DATED + "time_moves[birth-death]",
    ),
    Mutation(
        "dated: exposure of a moved node",
        "pyx/model/timeline.pyx",
        "others + max(new - old, 0)",
        "others",
        DATED + "tour[constant]",
    ),
    Mutation(
        "dated: exposure of a window",
        "pyx/model/timeline.pyx",
        " + self.events.others_until(time)\n",
        "\n",
        DATED + "a_window_is_weighed_as_the_whole_tree_is[growth]",
    ),
    Mutation(
        "dated: density of a calibration",
        "pyx/model/clades.pyx",
        "return log_density(self.clades[clade].age, height)",
        "return 0",
        DATED + "tour[growth]",
    ),
    Mutation(
        "dated: Jacobian of a node's age",
        "pyx/moves/rooted_tour.pyx",
        "log(stride / old)",
        "0",
        DATED + "tour[constant]",
    ),
    Mutation(
        "dated: Hastings ratio of an NNI",
        "pyx/moves/rooted_tour.pyx",
        "* (1 + (new <= height[leaving])) / (1 + (height[node] <= low))",
        "",
        DATED + "long_chains_without_data[tours]",
    ),
    Mutation(
        "dated: mean of a rate multiplier",
        "pyx/clocks/lognormal_clock.pyx",
        "self.mean = -self.spread * self.spread / 2",
        "self.mean = 0",
        DATED + "tour[growth]",
    ),
    Mutation(
        "dated: density of the multipliers",
        "pyx/moves/time_moves.pyx",
        "total += self.log_multipliers()",
        "total += self.log_multipliers() - log(self.clock.spread)",
        DATED + "a_relaxed_clock_without_data_keeps_its_prior",
    ),
    Mutation(
        "dated: quantiles of the multipliers",
        "pyx/clocks/lognormal_clock.pyx",
        "(log(multiplier) - self.mean) / self.spread",
        "log(multiplier) / self.spread",
        DATED + "a_relaxed_clock_without_data_keeps_its_prior",
    ),
    Mutation(
        "dated: prior of a moved tip",
        "pyx/moves/rooted_tour.pyx",
        "self.timeline.gain(self.tree, tip, new)",
        "0",
        DATED + "tour[constant]",
    ),
    Mutation(
        "dated: Jacobian of a stretch",
        "pyx/moves/time_moves.pyx",
        "jacobian += log((2 * old[node] - old[first] - old[second]) / both)",
        "jacobian -= amount",
        DATED + "time_moves[constant]",
    ),
    Mutation(
        "dated: Jacobian of a stretch's rate",
        "pyx/moves/time_moves.pyx",
        "jacobian += log(old_sum / new_sum) if self.is_linear(row) else 0",
        "pass",
        DATED + "time_moves[vague growth]",
    ),
    Mutation(
        "dated: Jacobian of a skygrid's sizes",
        "pyx/tree_priors/skygrid.pyx",
        "return (self.epochs - 1) * log(factor)",
        "return 0",
        DATED + "time_moves[skygrid]",
    ),
    Mutation(
        "dated: Jacobian of an age at fixed lengths",
        "pyx/moves/time_moves.pyx",
        "gain = log((new - low) / (old - low)) - shifts[2]",
        "gain = 0",
        DATED + "time_moves[growth]",
    ),
    Mutation(
        "dated: calibration in a sweep",
        "pyx/particles/guided_base.pyx",
        "            if self.clades.calibrated:",
        "            if False:",
        DATED + "a_window_is_weighed_as_the_whole_tree_is[growth]",
    ),
    Mutation(
        "dated: prior of an SPR's joint",
        "pyx/moves/spr.pyx",
        "self.timeline.gain(self.tree, joint, new)",
        "0.5 * self.timeline.gain(self.tree, joint, new)",
        DATED + "long_chains_without_data[sprs]",
    ),
    Mutation(
        "dated: normaliser of a calibrated prior",
        "hpcphylo/analysis/analysis.py",
        "evidence.estimate - log_mass",
        "evidence.estimate",
        DATED + "whole_runs[growth-options1]",
    ),
    Mutation(
        "dated: common ancestor in a swap",
        "pyx/moves/rooted_tour.pyx",
        "gain += self.calibrations_gain(node, leaving, new)",
        "pass",
        DATED + "tour[ancestors constant]",
    ),
    Mutation(
        "verdict: walkers apart",
        "hpcphylo/convergence/peaks.py",
        "precision) > _BETWEEN)",
        "precision) > 2)",
        VERDICTS + "walkers_that_keep_apart_block_the_verdict_although_the_chains_agree",
    ),
    Mutation(
        "verdict: a frozen walker is named",
        "hpcphylo/convergence/peaks.py",
        "on_rarer_side >= _FROZEN_SHARE",
        "on_rarer_side > 1",
        VERDICTS + "a_frozen_walker_is_named_and_no_time_is_promised",
    ),
    Mutation(
        "verdict: no forecast for stuck walkers",
        "hpcphylo/convergence/peaks.py",
        "math.inf if share > _STUCK else",
        "1 if share > _STUCK else",
        VERDICTS + "a_frozen_walker_is_named_and_no_time_is_promised",
    ),
    Mutation(
        "verdict: crossings",
        "hpcphylo/convergence/peaks.py",
        "crossings[weighty] < FEWEST_CROSSINGS",
        "crossings[weighty] < 0",
        VERDICTS + "a_peak_that_was_seldom_crossed_blocks_the_verdict",
    ),
    Mutation(
        "verdict: error of walkers' means",
        "hpcphylo/convergence/split_agreement.py",
        "longer > by_chance * shortest",
        "longer < 0",
        VERDICTS + "the_error_is_that_of_the_walkers_means_where_they_differ",
    ),
    Mutation(
        "verdict: error by crossings",
        "hpcphylo/convergence/split_agreement.py",
        "return spread * np.clip(",
        "return 0 * np.clip(",
        VERDICTS + "the_error_of_a_short_run_follows_its_crossings",
    ),
    Mutation(
        "verdict: least ESS",
        "hpcphylo/convergence/limits.py",
        "_LEAST_ESS / USUAL_ESS)",
        "_LEAST_ESS / 50)",
        VERDICTS + "no_precision_accepts_an_ess_below_200",
    ),
    Mutation(
        "verdict: largest R-hat",
        "hpcphylo/convergence/limits.py",
        "(_RHAT_EXCESS * factor)",
        "(_RHAT_EXCESS / effort(precision))",
        "../summary/test_honest_verdicts.py::test_limits_follow_the_precision",
    ),
    Mutation(
        "verdict: precision of smc",
        "hpcphylo/summary/verdict/judgement.py",
        "split_error_phrases(error, limits)",
        "()",
        "../summary/test_run_summary.py::test_a_resample_must_meet_its_precision",
    ),
    Mutation(
        "verdict: parameters apart",
        "hpcphylo/summary/summarize.py",
        "verdict.both or verdict.parameters",
        "verdict.missing",
        VERDICTS + "parameters_and_topology_are_judged_apart",
    ),
    Mutation(
        "verdict: topology apart",
        "hpcphylo/summary/summarize.py",
        "verdict.both or verdict.topology",
        "verdict.both",
        VERDICTS + "parameters_and_topology_are_judged_apart",
    ),
    Mutation(
        "verdict: finds",
        "hpcphylo/summary/verdict/judgement.py",
        ", *search_objections(search))",
        ",)",
        VERDICTS + "a_firm_split_must_have_been_found_by_enough_searches",
    ),
    Mutation(
        "verdict: a peak found only in parts",
        "hpcphylo/warm_up/learning.py",
        "shares)[1], whole)",
        "shares)[1], finds.searches)",
        "test_training.py::test_a_peak_that_was_found_only_in_parts_counts_as_seldom_found",
    ),
    Mutation(
        "verdict: further searches",
        "hpcphylo/warm_up/plan.py",
        "jobs * (lacking > 0)",
        "0",
        PEAKS + "warm_up_searches_on_for_a_peak_that_it_found_once",
    ),
    Mutation(
        "verdict: a peak only just learnt",
        "hpcphylo/summary/verdict/judgement.py",
        "samples.discarded < record.first_row",
        "False",
        VERDICTS + "samples_that_stand_in_after_a_review_are_not_converged",
    ),
    Mutation(
        "verdict: samples before a loan",
        "hpcphylo/samplers/review.py",
        "(late < _LACKING * peaks).any()",
        "False",
        "test_review.py::test_a_lacking_peak_is_seen_with_one_walker_too",
    ),
    Mutation(
        "verdict: a chain that falls short",
        "hpcphylo/samplers/review.py",
        "freed or short.any() or",
        "freed or",
        "test_review.py::test_a_chain_that_has_a_clade_clearly_less_often_is_lent_it",
    ),
    Mutation(
        "verdict: walkers that remember their starts",
        "hpcphylo/samplers/review.py",
        "or is_early or",
        "or",
        "test_review.py::test_a_short_stretch_in_which_walkers_remember_their_starts_is_burn_in",
    ),
    Mutation(
        "verdict: samples before a find",
        "hpcphylo/samplers/review.py",
        "(early < _LACKING * peaks).any()",
        "False",
        "test_review.py::test_what_came_before_a_chain_found_a_peak_does_not_count",
    ),
    Mutation(
        "verdict: a frozen walker is freed",
        "hpcphylo/samplers/review.py",
        "_FAR_LOWER, _ERRORS = 5, 2",
        "_FAR_LOWER, _ERRORS = 500, 2",
        "test_review.py::test_a_walker_is_freed_only_after_long_on_a_far_lower_peak",
    ),
    Mutation(
        "verdict: Tracer's ESS",
        "hpcphylo/summary/verdict/advice.py",
        "> _MISLEADING",
        "> 1e9",
        VERDICTS + "the_verdict_says_when_tracer_will_overstate_the_ess",
    ),
    Mutation(
        "annealing: power of a tour",
        "pyx/moves/tour.pyx",
        "self.power * gain + rest",
        "gain + rest",
        TEMPERED + "moves_of_the_tree[tour-exponential]",
    ),
    Mutation(
        "annealing: pull on an SPR",
        "pyx/moves/spr.pyx",
        "log_ratio += self.tempering.pull_of_edit()",
        "log_ratio += self.tempering.pull_of_edit() / 2",
        TEMPERED + "moves_of_the_tree[sprs-exponential]",
    ),
    Mutation(
        "annealing: a parent's rise",
        "pyx/annealing/tempering.pyx",
        "self.tree.record(self.tree.parent[node])",
        "pass",
        TEMPERED + "moves_of_the_tree[tour-coalescent]",
    ),
    Mutation(
        "annealing: polytomies of an edit",
        "pyx/annealing/focal_clades.pyx",
        "+ self.log_topologies[both.children] -",
        "-",
        TEMPERED + "moves_of_the_tree[tour-exponential]",
    ),
    Mutation(
        "annealing: Jacobian is not tempered",
        "pyx/moves/parameter_moves.pyx",
        "(gain - log_jacobian))",
        "gain)",
        TEMPERED + "moves_of_parameters[3-exponential]",
    ),
    Mutation(
        "annealing: heights in a flow",
        "pyx/moves/time_moves.pyx",
        "reference += self.tempering.log_spans(position, 1)",
        "pass",
        DATED_TEMPERED + "tempered_moves[time-growth]",
    ),
    Mutation(
        "annealing: weight of a topology",
        "hpcphylo/proposal/focal_tree.py",
        "self.counts[1] = -self.resolutions",
        "pass",
        TEMPERED + "weighted_draws_of_topologies_have_the_stated_density",
    ),
    Mutation(
        "annealing: share of admitted draws",
        "hpcphylo/samplers/annealing/outcome.py",
        "np.log(len(self.drawn_weights) / self.attempts)",
        "np.zeros(2)",
        DATED_TEMPERED + "log_z_where_many_draws_break_a_bound",
    ),
    Mutation(
        "annealing: weight of a step",
        "hpcphylo/samplers/annealing/particle.py",
        "(powers[step + 1] - powers[step]) *",
        "(powers[step + 1] - powers[step]) * 1.01 *",
        ANNEALED + "five_taxa[exponential]",
    ),
    Mutation(
        "annealing: bias in the error",
        "hpcphylo/samplers/annealing/outcome.py",
        "max(self.scatter, abs(high - low) / 2)",
        "self.scatter",
        ANNEALED + "the_error_covers_scatter_and_bias",
    ),
    Mutation(
        "annealing: rival peaks",
        "hpcphylo/samplers/annealing/peaks.py",
        "counts[clade] >= FEWEST_SPANS",
        "counts[clade] < 0",
        ANNEALED + "a_peak_that_the_chains_lack_is_an_objection[one]",
    ),
    Mutation(
        "forbidden: inclusion and exclusion",
        "hpcphylo/model/prior_mass.py",
        "(-1) ** len(having) * share",
        "-share",
        FORBIDDEN + "the_share_of_unrooted_trees_that_is_left_is_exact",
    ),
    Mutation(
        "new peaks: the run waits",
        "hpcphylo/runs/sampling/markov_sampling.py",
        " or self._awaits_a_walker()",
        "",
        "test_new_peaks.py::test_a_run_does_not_end_while_a_walker_is_alone_on_a_peak",
    ),
    Mutation(
        "islands: the old peak stays",
        "hpcphylo/warm_up/learning.py",
        "in (Purpose.SEARCH, Purpose.LAND)",
        "is Purpose.SEARCH",
        "test_large_warm_up.py::test_islands_breed_apart_and_only_where_the_searches_fall_short",
    ),
    Mutation(
        "outbreak: a leap's spans",
        "pyx/moves/leaps.pyx",
        "self.log_density + gain + log_hastings",
        "self.log_density + gain",
        DATED + "leaps[one-sparse constant]",
    ),
    Mutation(
        "outbreak: a leap's way back",
        "pyx/moves/leaps.pyx",
        "if self.polytomy[node] != group:",
        "if False:",
        DATED + "leaps[two-skygrid]",
    ),
    Mutation(
        "outbreak: a tilt's Jacobian",
        "pyx/moves/time_moves.pyx",
        "jacobian += 2 * own +",
        "jacobian += 2 * own * (growth_row < 0) +",
        DATED + "time_moves[tilted growth]",
    ),
    Mutation(
        "outbreak: the skyline's Jacobian",
        "pyx/tree_priors/skyline.pyx",
        "log(slowing * former / number)",
        "log(slowing)",
        "../dating/test_skyline.py::test_moves_of_its_parameters",
    ),
    Mutation(
        "outbreak: the skyline's tips",
        "pyx/tree_priors/skyline.pyx",
        "self.log_sampling_rate - self.log_q(height)",
        "self.log_sampling_rate",
        "../dating/test_skyline.py::test_density",
    ),
)


def build(folder: Path) -> None:
    command = [sys.executable, "setup.py", "build_ext", "--inplace", "--parallel=1"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"The build failed:\n{done.stderr[-2000:]}")


def run_tests(folder: Path, *guards: str) -> subprocess.CompletedProcess[str]:
    # With -m, the copy comes first on the path, before any installed hpcphylo.
    command = [sys.executable, "-m", "pytest", "-q", "--tb=line"]
    command += [f"tests/samplers/{guard}" for guard in guards]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def copy_source(copy: Path) -> None:
    copy.mkdir()
    for name in ("hpcphylo", "pyx", "tests", "build"):
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, copy / name)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy2(ROOT / name, copy)
    # Optimising would take longer than the tests do.
    (copy / "setup.py").write_text((ROOT / "setup.py").read_text().replace('"-O3"', '"-O0"'))


def outcome(mutation: Mutation, sound: Path) -> tuple[str, str]:
    source = (sound / mutation.file).read_text()
    if source.count(mutation.right) != 1:
        return "STALE", f"{mutation.file} does not hold {mutation.right!r} exactly once"
    with tempfile.TemporaryDirectory() as name:
        broken = Path(shutil.copytree(sound, Path(name, "broken")))
        (broken / mutation.file).write_text(source.replace(mutation.right, mutation.wrong))
        if mutation.file.startswith("pyx"):
            build(broken)
        report = run_tests(broken, mutation.guard).stdout
    complaints = re.findall(r"(?:AssertionError: |: (?=assert ))(.+)", report)
    if not complaints:
        return "MISSED", f"{mutation.guard}: {report.splitlines()[-1]}"
    return "caught", complaints[0][:100]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("texts", nargs="*", default=[""], metavar="TEXT")
    texts = parser.parse_args().texts
    chosen = [mutation for mutation in MUTATIONS if any(text in mutation.name for text in texts)]
    if not chosen:
        parser.error("no mutation has such a name")
    caught = 0
    with tempfile.TemporaryDirectory() as name:
        sound = Path(name, "sound")
        copy_source(sound)
        build(sound)
        unbroken = run_tests(sound, *{mutation.guard for mutation in chosen})
        if unbroken.returncode:
            sys.exit(f"The tests fail with no mutation:\n{unbroken.stdout}{unbroken.stderr}")
        for mutation in chosen:
            verdict, detail = outcome(mutation, sound)
            caught += verdict == "caught"
            print(f"{verdict:7}{mutation.name:45}{detail}", flush=True)
    print(f"{caught} of {len(chosen)} mutations are caught.")
    return int(caught < len(chosen))


if __name__ == "__main__":
    sys.exit(main())
