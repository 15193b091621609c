"""Everything that decides the result of a run. Imports nothing heavy.

`Settings` is the user's request. analysis/ resolves it in two steps, to `ModelSettings` and then to
`RunSettings`, which have the same names with narrower types.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from os import PathLike
from typing import Any, TypeVar

from hpcphylo.errors import InputError
from hpcphylo.parts import CLOCKS, TREE_PRIORS
from hpcphylo.suggest import suggestion

CHECKPOINT_SECONDS = 60.0
DEFAULT_PRECISION = 0.0075
DEFAULT_LOG_Z_ERROR = 0.5
CHOICES: dict[str, Collection[str]] = {
    "tree": ("unrooted", "clock"),
    "tree_prior": TREE_PRIORS,
    "clock": CLOCKS,
    "undated": ("error", "drop", "sample"),
    "likelihood": ("auto", "dense", "sparse"),
    "until": ("all", "parameters"),
    "log_z": ("auto", "always", "never", "anneal"),
    "sampler": ("smc", "pg", "pgas", "ipmcmc"),
    "proposal": ("merge", "rdoup"),
    "base": ("prior", "guided"),
}
_COUNTS = {
    "particles": (1, 100_000_000),
    "iterations": (1, 10**12),
    "sample_every": (1, 10**12),
    "chains": (1, 1000),
    "walkers": (1, 10_000),
    "nodes": (1, 10_000),
    "conditional_nodes": (1, 10_000),
    "epochs": (1, 100),
    "seed": (0, 2**64 - 1),
}
_Resolved = TypeVar("_Resolved", bound="ModelSettings")


class Default(str):
    """A value that nobody asked for, which the data or a MrBayes block may therefore replace."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `hpcphylo run`, under the same names; docs/options.md describes them."""

    model: str = Default("K2P")
    tree: str = Default("unrooted")
    tree_prior: str | None = None
    dates: str | PathLike[str] | Mapping[str, Any] | None = None
    date_field: int | None = None
    undated: str = "error"
    ages: str | PathLike[str] | Mapping[str, Any] | None = None
    clock: str | None = None
    clades: str | PathLike[str] | Sequence[Mapping[str, Any]] = ()
    epochs: int | None = None
    fix: Mapping[str, str | float | Sequence[float]] = field(default_factory=dict)
    priors: Mapping[str, str] = field(default_factory=dict)
    partitions: str | None = None
    scheme: str | None = None
    link: Sequence[str] = ()
    exclude_sites: str | Sequence[str] = ()
    exclude_taxa: Sequence[str] = ()
    ordered: str | None = None
    constant_sites: str | Sequence[int] | None = None
    reference: str | PathLike[str] | None = None
    likelihood: str = "auto"
    mrbayes: bool = False
    prior_only: bool = False
    sampler: str = "pg"
    proposal: str = "merge"
    base: str = "guided"
    tree_moves: bool = True
    particles: int | None = None
    ess_threshold: float | None = None
    iterations: int | None = None
    precision: float = DEFAULT_PRECISION
    until: str = "all"
    log_z: str = "auto"
    log_z_error: float = DEFAULT_LOG_Z_ERROR
    sample_every: int = 1
    chains: int = 2
    walkers: int | None = None
    nodes: int = 4
    conditional_nodes: int = 2
    warm_up: float = 1.0
    start: str | PathLike[str] | None = None
    seed: int | None = None
    outgroup: Sequence[str] = ()

    def __post_init__(self) -> None:
        set_to = partial(object.__setattr__, self)
        for name in ("outgroup", "link", "exclude_sites", "exclude_taxa"):
            value = getattr(self, name)
            set_to(name, (value,) if isinstance(value, str) else () if value is None else value)
        set_to("clades", self.clades or ())
        set_to("undated", self.undated or "error")
        optional = (each.name for each in fields(Settings) if each.default is None)
        left_open = {name for name in optional if getattr(self, name) is None}
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in list(choices) and name not in left_open:
                hint = suggestion(str(value), choices)
                raise InputError(f"{_option(name)} cannot be {value!r}. {hint}")
        for name, (least, most) in _COUNTS.items():
            if name in left_open:
                continue
            if not hasattr(value := getattr(self, name), "__index__") or not least <= value <= most:
                raise InputError(
                    f"{_option(name)} must be a whole number from {least} to {most}, not {value!r}."
                )
            set_to(name, int(value))  # numpy's integers can overflow, and JSON does not take them
        if self.date_field is not None:
            if not hasattr(self.date_field, "__index__") or not self.date_field:
                raise InputError(
                    f"--date-field counts from 1, or back from -1, not {self.date_field!r}."
                )
            set_to("date_field", int(self.date_field))
        if self.dates is not None and self.ages is not None:
            raise InputError("--dates and --ages both say when the tips lived. Give one of them.")
        if self.dates is None and (self.date_field or self.undated != "error"):
            option = "--date-field" if self.date_field else "--undated"
            living = " Under --ages, taxa that are not listed are living."
            raise InputError(f"{option} needs --dates.{'' if self.ages is None else living}")
        if not 0 <= (self.ess_threshold or 0) <= 1:
            raise InputError(f"--ess-threshold must be from 0 to 1, not {self.ess_threshold}.")
        if not 0.0005 <= self.precision <= 0.1:
            raise InputError(f"--precision must be from 0.0005 to 0.1, not {self.precision}.")
        if not 0.01 <= self.log_z_error <= 100:
            raise InputError(f"--log-z-error must be from 0.01 to 100, not {self.log_z_error}.")
        if not (math.isfinite(self.warm_up) and 0 <= self.warm_up <= 10_000):
            raise InputError(f"--warm-up must be from 0 to 10000, not {self.warm_up}.")
        if self.warm_up == 0 and self.base == "guided":
            raise InputError("--warm-up 0 needs --base prior: the guide comes from warm-up.")
        if self.start is not None and not (isinstance(self.start, str | PathLike) and self.start):
            raise InputError(f"--start is the path of a tree file or a run, not {self.start!r}.")
        if not (self.reference is None or isinstance(self.reference, str | PathLike)):
            raise InputError(f"--reference is the path of a FASTA file, not {self.reference!r}.")
        if self.start and not self.warm_up:
            raise InputError("--start needs a warm-up, in which it competes with the searches.")
        if self.sampler == "ipmcmc" and self.conditional_nodes > self.nodes:
            raise InputError(
                f"--conditional-nodes ({self.conditional_nodes}) exceeds --nodes ({self.nodes})."
            )
        if self.sampler != "smc" and self.particles == 1:
            raise InputError("--particles must be at least 2: one follows the current tree.")
        if self.sampler != "smc" and self.iterations and self.iterations < self.sample_every:
            raise InputError("--iterations is below --sample-every, so there would be no sample.")


@dataclass(frozen=True, kw_only=True)
class ModelSettings(Settings):
    """Settings from which a model can be built without reading a file.

    The tips' dates or ages are ranges, the clades are listed, and `fix` and `priors` include the
    defaults that depend on the data. analysis/preparation.py makes them from a request.
    """

    dates: Mapping[str, tuple[float, float]] | None = None
    ages: Mapping[str, tuple[float, float]] | None = None
    clades: Sequence[Mapping[str, Any]] = ()

    @classmethod
    def of(cls: type[_Resolved], settings: Settings, **resolved: Any) -> _Resolved:
        return cls(**vars(settings) | resolved)

    @property
    def tip_ranges(self) -> Mapping[str, tuple[float, float]]:
        """Each tip's range of dates or of ages; empty if the tips have none."""
        return self.dates or self.ages or {}


@dataclass(frozen=True, kw_only=True)
class RunSettings(ModelSettings):
    """Settings with nothing left to choose: what a run follows and its checkpoint keeps."""

    seed: int = field()  # `field()` takes away the inherited default
    particles: int = field()
    ess_threshold: float = field()
    walkers: int = 1  # release 0.1.0 stored no such setting


def _option(name: str) -> str:
    return "--" + name.replace("_", "-")
