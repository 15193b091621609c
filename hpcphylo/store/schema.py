"""The names and types of everything in a checkpoint. docs/checkpoints.md says what they mean.

These names are the file format, whatever the code calls its attributes. Any change to them needs a
new FORMAT_VERSION, and a step in migrations.py unless a `?` is enough.

An entry is `name:type`. The type is a numpy dtype, another group of this table, or `Group[]` for a
tuple of records. `#` stands for a number. `name?` marks what older files lack: a record then takes
its field's default. A group that is None or an empty tuple is left out of the file.
"""

from functools import cache
from typing import NamedTuple

FORMAT_VERSION = 9

# Groups that each part of a run writes by name, in its `save`.
_SECTIONS = {
    "Checkpoint": """study:Study record:uint8 timing:uint8 chain_files:int64 warm_up:WarmUp
        sampling:Sampling annealing:Annealing""",
    "Study": """description:uint8 alignment:uint8 differences:Differences partition_of_site:int32
        start:GivenStart""",
    "WarmUp": """plan_version:int64 stage:int64 finished:bool apart?:bool sought:bool
        chain#:WarmUpChain""",
    "WarmUpChain": "job#:Job training:Training",
    "Job": """iteration:int64 cut:int64 window:int64 states:float64 tallies:int64
        sweep_statistics:float64 steps:float64 widths:int64 hopping:Hopping yield:JobResult""",
    "Hopping": "best:float64 height:float64",
    "Sampling": """iterations:int64 proposal_version:int64
        schedule:int64 goal?:uint8 usual_standard?:bool reviewed:Reviewed rotated_rows:int64
        chain#:Chain bridging:Bridging evidence:float64 no_evidence_reason:uint8
        proposal:SmcProposal sweeps:int64 final_ess:float64 statistics:float64
        log_family_weights:float64 draws:float64 log_draw_weights:float64 population:Population""",
    "Chain": "proposal:ChainProposal walker#:Walker",
    "Walker": "chain:WalkerState kept:float64 offered:int64 unwritten:float64",
    "WalkerState": """iteration:int64 cut:int64 window:int64 states:float64 tallies:int64
        sweep_statistics:float64 drawn_at:float64 smc_node#:Population""",
    "Population": "#:float64",
    "Bridging": "reference:Reference steps:int64 forward:float64 backward:float64 spent:int64",
    "Annealing": "iterations:int64 met_goal:uint8 failure:uint8 forecast:int64 passes:Passes",
    "Passes": "plan:AnnealingPlan found:Annealed pass:Pass",
    "Pass": "path:Path weights:Weights particles#:float64",
}

# Groups that records.py makes of dataclasses. It finds the outermost by the name of its class.
_RECORDS = {
    # The order is that of the columns in a walker's tables.
    "Samples": """parents:int32 lengths:float64 positions:float64 values:float64
        log_likelihood:float64 log_prior:float64 tree_length:float64 tree_height:float64
        multipliers?:float64""",
    "JobResult": """samples:Samples state:float64 length_step:float64 windows:int64 changes:int64
        pilot:Block[] peaks:Samples known?:uint64""",
    "Training": """samples:Samples weights:float64 jobs:int64 starts:float64 length_step:float64
        change_rates:float64 pilot:Block[] finds:Finds search_ends:SearchEnds refined?:bool
        is_trusted?:bool islands:Island[] tours?:int64 has_mixed?:bool""",
    "Island": "samples:Samples weights:float64 jobs:int64 starts:float64 is_trusted:bool",
    "SearchEnds": "trees:Samples met:uint64 met_counts:int64",
    "Differences": "reference:uint8 first_run:int64 starts:int32 ends:int32 letters:uint8",
    "GivenStart": "parents:int32 lengths:float64 positions:float64 pruned_taxa:int64",
    "Finds": """searches:int64 firm_share:float64 keys:uint64 counts:int64 met?:uint64
        met_counts?:int64""",
    "ChainProposal": "moves:Moves guide:Guide look_ahead:LookAhead widths:int64 focus:Focus",
    "SmcProposal": "guide:Guide look_ahead:LookAhead parameters:Parameters",
    "Moves": """blocks:Block[] length_step:float64 tours:int64 regrafts:int64
        aimed_sprs:SprTargets tree_period:int64 draws_categories?:bool""",
    "Block": """coordinates:int32 given:int32 partition:int64 origin:float64 bend:float64
        regression:floating centre:float64 factor:floating freedom:float64 draws:int64 walks:int64
        step:float64""",
    "SprTargets": "clades:uint64 root_tips:int32",
    "Guide": """clade_key:uint64 clade_size:int32 clade_taxon:int32 clade_first_split:int32
        split_key:uint64 split_child:int32 split_probability:float64 context_first_pair:int32
        pair_split:int32 pair_count:float64 smoothing:float64 log_scale:float64 laws:Lengths
        backbone:Backbone""",
    "Lengths": """context_mean:float64 context_dispersion:float64 split_mean:float64
        split_dispersion:float64 height_slope:float64 height_centre:float64 resolution:float64
        largest_shift:float64""",
    "Backbone": "clade:int32 parent:int32 tips:int32 probability:float64",
    "LookAhead": "clade_target:int32 offsets:float64 trees:Samples",
    "Focus": "slowness:Slowness aimed_sprs:SprTargets jumps:Jump[]",
    "Slowness": "keys:uint64 excess:float64",
    "Jump": "clades:uint64 barred_with:uint64 barred_without:uint64 rate:float64",
    "Parameters": "shapes:float64 rates:float64 blocks:Block[]",
    "Reviewed": "first_round:int64 late_round:int64 lent:uint64 freed:int64",
    "Reference": "guide:Guide parameters:Parameters",
    "Works": "steps:int64 forward:float64 backward:float64 spent:int64",
    "AnnealingPlan": """reference:FocalReference with_rivals:FocalReference moves:Moves
        firm_share:float64""",
    "FocalReference": "focal:FocalTree[] spans:Spans log_scale:float64 parameters:Parameters",
    "FocalTree": "key:uint64 parent:int32 probability:float64 clade_of_tip:int32 weight:float64",
    "Spans": """key:uint64 shape:float64 tail:float64 log_unit:float64 slope:float64 centre:float64
        least:float64 largest_shift:float64""",
    "Annealed": "passes:int64 iterations:int64 outcome:Outcome peak:MissedPeak",
    "Outcome": """up:float64 down:float64 efforts:float64 attempts:int64 drawn_weights:float64
        path:Path variances:float64 lag:float64""",
    "MissedPeak": "tips:int64 share:float64",
    "Path": "knots:float64 steps_per_leg:int64 particles:int64",
    "Weights": "logs:float64 gains:float64",
}

# JSON objects, whose entries need no type: `study/description`, its `settings`, and `record`.
_OBJECTS = {
    "Description": """alignment_name taxa alphabet? stretches? ordered? polymorphisms?
        highest_excluded? constant_sites? partitions settings warnings? remarks?""",
    "Settings": """model tree tree_prior dates? date_field? undated? ages? clock? clades? epochs?
        fix priors partitions scheme? link? exclude_sites? exclude_taxa? ordered? constant_sites?
        mrbayes? prior_only sampler proposal base tree_moves particles ess_threshold iterations
        precision? until? sample_every chains walkers? nodes conditional_nodes warm_up start?
        seed outgroup log_z? log_z_error? reference? likelihood?""",
    "RunRecord": """taxa rooted sites alignment_name chain_count sampler proposal base particles
        tree_moves seed model_lines versions finished log_marginal_likelihood no_evidence_reason
        ess_by_step rates objections smc_ess precision? slots? rotated_rows? walkers? sample_every?
        warnings? until? first_row? lent? freed? start? log_z? annealing? annealing_forecast?""",
}

GROUPS = _SECTIONS | _RECORDS | _OBJECTS


class Entry(NamedTuple):
    name: str
    type: str
    is_tuple: bool
    added_later: bool


@cache
def entries(group: str) -> tuple[Entry, ...]:
    parts = (word.partition(":") for word in GROUPS[group].split())
    return tuple(
        Entry(name.rstrip("?"), kind.rstrip("[]"), kind.endswith("[]"), name.endswith("?"))
        for name, _, kind in parts
    )
