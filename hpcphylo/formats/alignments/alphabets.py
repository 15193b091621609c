"""The letters of DNA and protein, and how to tell which of the two a file holds."""

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.alignments.alignment import SYMBOLS, Alphabet

STATES = {"dna": "ACGT", "protein": "ACDEFGHIKLMNPQRSTVWY", "standard": SYMBOLS}
LEGAL = {"dna": b"ACGTURYSWKMBDHVNX-?.", "protein": b"ABCDEFGHIJKLMNOPQRSTUVWXYZ*-?."}
UNKNOWN = {"dna": b"N-?", "protein": b"X-?", "standard": b"-?", "mixed": b"NX-?"}
SYNONYMS = {"dna": bytes.maketrans(b"UX", b"TN"), "protein": bytes.maketrans(b"*", b"X")}
CODES = {"dna": "a nucleotide code", "protein": "an amino acid code"}
NOUNS = {"dna": "DNA", "protein": "protein", "standard": "standard characters"}

# The IUPAC code of each set of bases, indexed by its bits: A = 1, C = 2, G = 4, T = 8.
_NUCLEOTIDE_CODES = "?ACMGRSVTWYHKDBN"
_COUNTING_BLOCK = 2**16  # bincount widens its input eightfold; a block of this size stays in cache


def ambiguity_code(alphabet: Alphabet, members: str) -> str | None:
    """The one letter for a set of states, or None if they are not all states."""
    members = members.upper()
    if not members or not set(members) <= set(LEGAL[alphabet].decode()) - {"."}:
        return None
    if alphabet == "protein":
        pairs = {"DN": "B", "EQ": "Z", "IL": "J"}
        distinct = "".join(sorted(set(members)))
        return distinct if len(distinct) == 1 else pairs.get(distinct, "X")
    bits = 0
    for member in set(members.replace("U", "T")):
        bits |= _NUCLEOTIDE_CODES.index(member if member in _NUCLEOTIDE_CODES[1:] else "N")
    return _NUCLEOTIDE_CODES[bits]


def byte_counts(data: bytes) -> NDArray[np.int64]:
    values = np.frombuffer(data, dtype=np.uint8)
    counts = np.zeros(256, dtype=np.int64)
    for start in range(0, len(values), _COUNTING_BLOCK):
        counts += np.bincount(values[start : start + _COUNTING_BLOCK], minlength=256)
    return counts


def are_digits(counts: NDArray[np.int64]) -> bool:
    """Whether these counts of bytes have more digits than letters, as standard characters do."""
    return bool(counts[ord("0") : ord("9") + 1].sum() > counts[ord("A") : ord("Z") + 1].sum())


def choose_alphabet(
    counts: NDArray[np.int64], declared: Alphabet | None
) -> tuple[Alphabet, list[str]]:
    """The alphabet that the letters show, with a warning if that is in doubt or not as declared.

    About a third of a real protein is letters that DNA lacks, and a quarter is ACGTN, so a few
    odd letters among bases are typing errors and not amino acids.
    """
    letters = counts[ord("A") : ord("Z") + 1].sum() - counts[ord("X")]
    base_share = counts[list(b"ACGTUN")].sum() / letters if letters else 1.0
    has_protein_letters = counts[list(b"EFIJLOPQZ")].any()
    if declared == "protein":
        if base_share < 0.9:
            return "protein", []
        if has_protein_letters or counts[ord("*")]:
            return "protein", [
                "Read as protein, as the header says, though nearly all letters are nucleotides. "
                "If this is DNA, correct the header."
            ]
        return "dna", ["The header says protein, but the sequences are plain DNA: read as DNA."]
    if has_protein_letters and base_share < (0.5 if declared else 0.7):
        conflict = "The header says DNA, but the sequences are amino acids: read as protein."
        return "protein", [conflict] if declared else []
    if base_share < 0.5 and not declared:
        return "dna", [
            "Read as DNA, though most letters are ambiguity codes. If this is protein, say so "
            "with datatype=protein in a NEXUS file."
        ]
    return "dna", []
