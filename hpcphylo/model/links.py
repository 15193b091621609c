"""Parameters that several partitions share: `--link alpha`, or `--link alpha=gene1,gene2`."""

from collections.abc import Sequence
from dataclasses import replace

from hpcphylo.errors import InputError
from hpcphylo.model.parameters import Parameter
from hpcphylo.suggest import suggestion

# Linking the multipliers makes them all 1.
EQUAL_RATES = "partition_rates"


def linked_kind(link: str) -> str:
    return link.partition("=")[0].strip()


def linked(
    parameters: Sequence[Parameter], links: Sequence[str], names: Sequence[str]
) -> list[Parameter]:
    """Each partition's own parameters, and after them the shared ones."""
    own = {(parameter.kind, parameter.partitions[0]): parameter for parameter in parameters}
    kinds = list(dict.fromkeys([*(parameter.kind for parameter in parameters), EQUAL_RATES]))
    shared = []
    for link in dict.fromkeys(links):
        kind = linked_kind(link)
        if kind not in kinds:
            raise InputError(f"--link: no partition has {kind!r}. {suggestion(kind, kinds)}")
        if link == EQUAL_RATES:
            continue
        if kind == EQUAL_RATES:
            raise InputError(f"--link {kind} takes no list: it makes the rates of all equal.")
        having = [p.partitions[0] for p in parameters if p.kind == kind]
        members = _members(link, having, names) if "=" in link else having
        if any((kind, index) not in own for index in members):
            raise InputError(f"--link puts a partition's {kind} in two groups.")
        if len(members) > 1:
            group = [own.pop((kind, index)) for index in members]
            prefix = "" if members == having else "+".join(p.prefix[:-1] for p in group) + "."
            shared.append(replace(group[0], partitions=tuple(members), prefix=prefix))
    return [*own.values(), *shared]


def _members(link: str, having: Sequence[int], names: Sequence[str]) -> list[int]:
    number = {names[index]: index for index in having}
    listed = [name.strip() for name in link.partition("=")[2].split(",")]
    for name in listed:
        if name not in number:
            raise InputError(
                f"--link {link}: {name!r} is no partition with that parameter. "
                f"{suggestion(name, number)}"
            )
    return sorted({number[name] for name in listed})
