"""The models of a MrBayes block that is given as a partition file, without --mrbayes."""

from collections.abc import Sequence

from hpcphylo.analysis.mrbayes.block import Block, Division
from hpcphylo.analysis.mrbayes.options import Option, options_of
from hpcphylo.analysis.mrbayes.substitution import LINK_NAMES, has_equal_frequencies, model_of
from hpcphylo.errors import InputError
from hpcphylo.formats.text.statements import Statement

_OF_THE_MODEL = ("nst", "coding", "rates", "aamodelpr", "statefreqpr")


def models_of(
    block: Block, divisions: Sequence[Division], alphabets: Sequence[str]
) -> list[str] | None:
    """Each division's model, or None if the block chooses none. Raises for one that we lack."""
    for statement, fault in block.faults:
        if statement.keyword in ("lset", "prset", "set"):
            raise InputError(fault)
    options = [division.options[name] for division in divisions for name in _OF_THE_MODEL]
    if not any(map(_chooses_model, options)):
        return None
    return [model_of(*pair) for pair in zip(divisions, alphabets, strict=True)]


def in_effect(block: Block, *, with_models: bool) -> list[Statement]:
    """The statements that such a run obeys: each partition has its own parameters and rate."""
    return [statement for statement in block.followed if _holds(statement, with_models)]


def _chooses_model(option: Option) -> bool:
    if option.name == "statefreqpr":
        return has_equal_frequencies(option)
    return option.statement is not None and option.name in _OF_THE_MODEL


def _holds(statement: Statement, with_models: bool) -> bool:
    if statement.keyword == "lset":
        return with_models
    if statement.keyword == "unlink":
        return all(option.name in LINK_NAMES.values() for option in options_of(statement))
    if statement.keyword == "prset":
        return all(
            option.name == "applyto"
            or (option.name, option.word) == ("ratepr", "variable")
            or (with_models and _chooses_model(option))
            for option in options_of(statement)
        )
    return statement.keyword in ("set", "taxset")
