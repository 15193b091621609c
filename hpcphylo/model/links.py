"""Parameters that several partitions share: `--link alpha`, or `--link alpha=gene1,gene2`."""

from collections.abc import Sequence
from dataclasses import replace

from hpcphylo.errors import InputError
from hpcphylo.model.parameters import CATEGORY_RATES, CATEGORY_WEIGHTS, Parameter
from hpcphylo.suggest import suggestion

# Linking the partitions' rate multipliers makes them all 1.
EQUAL_RATES = "partition_rates"


def linked_kind(link: str) -> str:
    return link.partition("=")[0].strip()


def linked(
    parameters: Sequence[Parameter], links: Sequence[str], names: Sequence[str]
) -> list[Parameter]:
    """The parameters once linked: first those that a partition has alone, then the shared ones."""
    own = {(parameter.kind, parameter.partitions[0]): parameter for parameter in parameters}
    kinds = list(dict.fromkeys([*(parameter.kind for parameter in parameters), EQUAL_RATES]))
    shared = []
    for link in dict.fromkeys(each for given in links for each in _implied(given)):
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
        # Parameters of different forms, such as the rates of GTR and TIM2, cannot be linked.
        forms: dict[tuple[str, ...], list[int]] = {}
        for index in members:
            forms.setdefault(own[kind, index].labels, []).append(index)
        if len(forms) > 1 and "=" in link:
            first, second, *_ = (names[alike[0]] for alike in forms.values())
            raise InputError(
                f"--link {link}: the models of {first} and {second} have different {kind}."
            )
        for alike in (alike for alike in forms.values() if len(alike) > 1):
            group = [own.pop((kind, index)) for index in alike]
            prefix = "" if alike == having else "+".join(p.prefix[:-1] for p in group) + "."
            shared.append(replace(group[0], partitions=tuple(alike), prefix=prefix))
    return [*own.values(), *shared]


def _implied(link: str) -> list[str]:
    """The link, or both links for +R, whose rates and weights mean nothing apart."""
    kind, both = linked_kind(link), (CATEGORY_WEIGHTS, CATEGORY_RATES)
    return [link.replace(kind, each, 1) for each in both] if kind in both else [link]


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
