"""Protein models. Their exchange rates are given: a published matrix, or a file as PAML's."""

import math
import re
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from hpcphylo.errors import InputError
from hpcphylo.formats.text.faults import shown
from hpcphylo.model.parameters import Parameter
from hpcphylo.model.parameters import frequencies as frequency_parameter
from hpcphylo.model.sites.alphabets import PROTEIN
from hpcphylo.model.sites.site_model import Matrix, SiteModel

# Each but the last has a file in the folder `published`.
PROTEIN_MATRICES = (
    *("LG", "WAG", "JTT", "Dayhoff", "Blosum62", "VT"),
    *("rtREV", "cpREV", "mtREV", "mtMAM", "Poisson"),
)
_SPELLINGS = {name.upper(): name for name in PROTEIN_MATRICES}
_SPELLINGS |= {"JONES": "JTT", "BLOSUM": "Blosum62", "MTREV24": "mtREV"}
_STATES = len(PROTEIN.states)
_PAIRS = _STATES * (_STATES - 1) // 2
_EQUAL = (1 / _STATES,) * _STATES
_MOST_BYTES = 1 << 20


@dataclass(frozen=True)
class ProteinModel(SiteModel):
    matrix: Matrix = field()  # required here

    names = PROTEIN_MATRICES
    # RAxML's, such as PROTGAMMALG and WAGF.
    alias = f"(?P<ASC>ASC_)?(?P<G>PROTGAMMA(?P<I>I)?)?(?P<name>{'|'.join(_SPELLINGS)})(?P<F>[FX])?"
    default = suggested = "LG+G"
    datatype, kind, data_noun = "protein", "protein", "protein sequences"
    alphabet, bytes_per_cell = PROTEIN, 24

    @classmethod
    def named(cls, head: str, text: str) -> SiteModel | None:
        if head in _SPELLINGS:
            return cls(published_matrix(_SPELLINGS[head]))
        path = text.partition("+")[0].strip()
        is_path = "/" in path or "." in path or (len(path) < 256 and Path(path).is_file())
        return cls(read_matrix(path)) if is_path else None

    @property
    def process_name(self) -> str:
        return self.matrix.name + "+F" * self.free_frequencies

    def with_own_suffix(self, suffix: str, text: str) -> SiteModel | None:
        if suffix not in ("FQ", "FE") or self.matrix.frequencies == _EQUAL:
            return None
        return replace(self, matrix=Matrix(self.matrix.name + "+FQ", self.matrix.exchange, _EQUAL))

    @property
    def process_parameters(self) -> list[Parameter]:
        typical = self.matrix.frequencies
        return [frequency_parameter(PROTEIN.states, typical)] if self.free_frequencies else []


@cache
def published_matrix(name: str) -> Matrix:
    if name == "Poisson":
        return Matrix(name, (1.0,) * _PAIRS, _EQUAL)
    return replace(read_matrix(str(Path(__file__).parent / "published" / f"{name}.dat")), name=name)


def read_matrix(path: str) -> Matrix:
    """The matrix of a file: its lower triangle by rows, then the frequencies, then any notes."""
    if not path.isprintable():
        raise InputError(f"{shown(path)} is neither a model nor the name of a matrix file.")
    try:
        if Path(path).exists() and not Path(path).is_file():  # reading a pipe could wait for ever
            raise InputError(f"{path} is not a file, so it holds no matrix.")
        with Path(path).open("rb") as file:
            text = file.read(_MOST_BYTES).decode("utf-8-sig", "replace")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from error
    numbers: list[float] = []
    for word in re.findall(r"[^\s,;]+", text)[: _PAIRS + _STATES]:
        try:
            numbers.append(float(word))
        except ValueError:
            break
    if len(numbers) < _PAIRS + _STATES:
        raise InputError(
            f"{path}: a matrix in PAML's format begins with {_PAIRS} exchange rates and "
            f"{_STATES} frequencies, but this begins with {len(numbers)} numbers."
        )
    rates, frequencies = numbers[:_PAIRS], numbers[_PAIRS:]
    if not all(0 <= rate < math.inf for rate in rates) or not any(rates):
        raise InputError(f"{path}: exchange rates must be at least 0, and not all 0.")
    if not all(each > 0 for each in frequencies) or abs(sum(frequencies) - 1) > 0.02:
        raise InputError(f"{path}: the {_STATES} frequencies must be above 0 and sum to 1.")
    pairs = ((i, j) for i in range(_STATES) for j in range(i + 1, _STATES))
    largest, total = max(rates), sum(frequencies)
    return Matrix(
        path,
        tuple(rates[j * (j - 1) // 2 + i] / largest for i, j in pairs),
        tuple(each / total for each in frequencies),
    )
