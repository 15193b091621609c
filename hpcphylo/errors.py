"""The errors that a user can act on."""


class InputError(ValueError):
    """A bad file or option. The message names the cause and a remedy."""


class RunError(RuntimeError):
    """A run cannot go on for a reason outside its input, such as a full disk."""


class Stopped(RunError):
    """A run ended early, at a signal or a time limit, and left a checkpoint to resume from."""


def printable(text: str) -> str:
    """Names and paths in a message must not be able to steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def printable_error(text: str) -> str:
    """An error may go on in indented lines. Any other line break has come from a name."""
    return "\n  ".join(map(printable, text.split("\n  ")))
