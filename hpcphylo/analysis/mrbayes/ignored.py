"""Warnings about commands of a block that have no effect, whatever the model comes to."""

from collections.abc import Collection, Sequence

from hpcphylo.analysis.mrbayes.block import Block, Division
from hpcphylo.analysis.mrbayes.clades import in_force
from hpcphylo.formats.partitions.nexus import WHOLE
from hpcphylo.formats.text.unapplied import with_lines
from hpcphylo.settings import Settings

# Commands after which MrBayes sets its model up afresh, and ctype, which waits for one of them.
_SET_UP = ("lset", "prset", "link", "unlink", "set", "exclude", "include", "delete", "ctype")


def ignored_commands(
    block: Block, asked: Settings, aged: Collection[str], of_characters: Sequence[Division]
) -> list[str]:
    """`aged` names the clades that got an age, and `of_characters` the morphological divisions."""
    is_undivided = block.scheme_name == WHOLE and asked.partitions is None and asked.scheme is None
    enforced = [] if asked.clades else [each.name for each in in_force(block)]
    reason = "--clades replaces" if asked.clades else "No topologypr names"
    unused_ages = [
        each.statement
        for name, each in block.calibrations.items()
        if each.statement
        and name not in aged
        and each.numbers != (0,)
        and (name in block.constraints or not each.statement.is_in(asked.dates, asked.ages))
    ]
    rates = [d.options["rates"] for d in of_characters if d.options["rates"] != d.standard_rates]
    unselected = [s for s in block.followed if s.keyword == "partition" and is_undivided]
    unenforced = [c.statement for c in block.constraints.values() if c.name not in enforced]
    commands_by_warning = {
        "Ancestral states and the rates or selection of single sites are not reported: {} is not "
        "applied.": block.unreported,
        "Moves cannot be turned off, so {} is not applied. If it was to hold a parameter at its "
        "starting value, use --fix.": block.moves_turned_off,
        "As in MrBayes, a later 'set partition' undoes {}. To keep the model, select the "
        "partition first.": block.undone,
        "Only the first analysis of the MrBayes block is run, so not applied: {}.": block.late,
        "No 'set partition' selects {}, so, as in MrBayes, the sites are not divided. To use it, "
        "add --scheme NAME.": unselected,
        reason + " {}, so it is not applied.": unenforced,
        "Some ages of {} are not applied. That takes a clock, nodeagepr=calibrated, and a "
        "topologypr that names the clade; --clades and --dates replace them.": unused_ages,
        "As in MrBayes, rates with invariable sites are not applied to standard characters: {}. "
        "Give those rates=gamma.": [each.statement for each in rates if each.statement],
    }
    warnings = [text.format(with_lines(own)) for text, own in commands_by_warning.items() if own]
    keywords = [each.keyword for each in block.followed if each.keyword in _SET_UP]
    if keywords[-1:] == ["ctype"] and block.ordered.any():
        warnings.append(
            "Characters are ordered as the block says. MrBayes 3.2.7 would ignore its last ctype, "
            "since no lset or prset follows it."
        )
    return warnings
