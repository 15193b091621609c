"""The error for an option of MrBayes that would change the posterior in a way that we lack."""

from hpcphylo.analysis.mrbayes.options import Option
from hpcphylo.errors import InputError
from hpcphylo.formats.text.faults import shown


def unsupported(option: Option, nearest: str, because: Option | None = None) -> InputError:
    """A default has no line of its own, and takes that of the option that brings it into play."""
    statement = option.statement or (because and because.statement)
    what = shown(str(option)) + ", MrBayes's default," * (option.statement is None)
    cause = f"{what} is not supported. The nearest is {nearest}."
    return statement.fault(cause) if statement else InputError(cause)
