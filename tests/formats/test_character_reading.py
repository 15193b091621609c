"""Matrices of standard characters, as the programs that edit them write them, and mixed data."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcphylo import InputError, read
from hpcphylo.formats.alignments.alignment import SYMBOLS
from hpcphylo.formats.alignments.read import describe
from hpcphylo.formats.text.source import HEAD_SIZE

SAMPLES = Path(__file__).parent / "samples" / "characters"
ROWS = ["0 0 01 2 ? 0", "0 1 1 0 - 12", "1 1 0 1 0 2", "1 ? 0 012 1 0"]


def rows_of(alignment):
    def text(cell):
        if cell < 128:
            return chr(cell)
        return "".join(
            s for k, s in enumerate(SYMBOLS) if alignment.polymorphisms[cell - 128] >> k & 1
        )

    return [" ".join(map(text, row.tolist())) for row in alignment.cells]


def ordered_of(alignment):
    return (
        np.flatnonzero(alignment.ordered_among(np.arange(alignment.cells.shape[1]))) + 1
    ).tolist()


def nexus(rows, form="datatype=standard", after="", sites=None):
    matrix = "".join(f"t{number} {row}\n" for number, row in enumerate(rows, 1))
    head = f"dimensions ntax={len(rows)} nchar={sites or len(rows[0])};\nformat {form};"
    return f"#NEXUS\nbegin data; {head}\nmatrix\n{matrix};\nend;\n{after}"


@pytest.mark.parametrize("name", ["mesquite", "morphobank", "tnt", "transposed_letters"])
def test_every_exporter_gives_the_same_characters(name):
    alignment = read(SAMPLES / f"{name}.nex")
    assert (alignment.alphabet, rows_of(alignment)) == ("standard", ROWS)
    assert ordered_of(alignment) == [4, 6]
    assert [("square brackets" in text) for text in alignment.warnings] == [True] * (name == "tnt")


def test_each_site_of_mixed_data_is_read_in_its_own_alphabet():
    alignment = read(SAMPLES / "mixed.nex")
    assert rows_of(alignment)[:2] == ["0 01 AB R T N M B N", "0 1 A A T - M E X"]
    sites = {alphabet: each.tolist() for alphabet, each in alignment.by_alphabet().items()}
    assert sites == {"standard": [0, 1, 2], "dna": [3, 4, 5], "protein": [6, 7, 8]}
    assert (describe(alignment)["alphabet"], describe(alignment)["patterns"]) == ("mixed", 9)


@pytest.mark.parametrize(
    "text",
    [
        ">a\n0120 1A\n>b\n01?-11\n>c\n1122\n00\n",
        "3 6\na 0120 1A\nb 01?- 11\nc 1122 00\n",
        "3 6\na 012\nb 01?\nc 112\n\n01A\n-11\n200\n",
        "3 6\na\n012\n01A\nb\n01?-11\nc 112\n200\n",
        "3 6\na_long_one01201A\nb         01?-11\nc         112200\n",
    ],
)
def test_digits_in_fasta_and_phylip_are_standard_characters(saved, text):
    assert rows_of(read(saved(text))) == ["0 1 2 0 1 A", "0 1 ? - 1 1", "1 1 2 2 0 0"]


@pytest.mark.parametrize(
    ("commands", "ordered", "warning"),
    [
        ("options deftype=ord;", [1, 2, 3], ""),
        ("options deftype=ord; typeset * t = unord: 2;", [1, 3], ""),
        ("typeset a = ord: 1; typeset * b = ord: 2-.;", [2, 3], "not applied: typeset (line 10)"),
        ("typeset a = ord: 1, 3;", [1, 3], "is the only one"),
        ("charset c = 1 2; typeset * t = ord: c, unord: 3;", [1, 2], "charsets"),
        ("typeset * t (vector) = unord ord unord;", [2], ""),
        ("typeset * t = irrev: 1, ord: 2;", [2], "'irrev' (line 10) are not applied"),
        ("wtset * w = 2: 1;", [], "not applied: wtset (line 10)"),
    ],
)
def test_types_are_applied_or_named(saved, commands, ordered, warning):
    alignment = read(
        saved(nexus(["012", "120", "201"], after=f"begin assumptions; {commands} end;"))
    )
    assert ordered_of(alignment) == ordered
    assert len(alignment.warnings) == bool(warning) and warning in "".join(alignment.warnings)


@pytest.mark.parametrize(
    ("row", "form", "after", "message"),
    [
        ("012", 'symbols="01"', "", "line 6: taxon 't2' has '2' at site 3, .* symbols '01'"),
        ("0{12}1", 'symbols="01"', "", r"line 6: taxon 't2' has '\{12\}' at site 2"),
        ("0O1", "", "", "line 6: taxon 't2' has 'O' at site 2"),
        ("0{}1", "", "", "line 6: taxon 't2' has '{}' at site 2"),
        ("011", "datatype=mixed(standard:1-2,dna:3)", "", "line 6: .*site 3, .*not a nucleotide"),
        ("011", "datatype=mixed(standard:1,dna:3)", "", "line 3: .* each of the sites 1-3"),
        ("011", "datatype=mixed(standard:1,restriction:2-3)", "", "line 3: .*'restriction'"),
        ("011", "datatype=dna", "", "write datatype=standard"),
        ("011", "", "begin assumptions; typeset * t = ord: 4;", "line 10: .*out of range"),
    ],
)
def test_faults_name_their_place(saved, row, form, after, message):
    with pytest.raises(InputError, match=message):
        read(saved(nexus(["010", row, "110"], form, after)))


def test_sets_of_states_have_a_limit(saved):
    sets = "".join(
        "{8" + "".join(str(k) for k in range(8) if n >> k & 1) + "}" for n in range(1, 130)
    )
    with pytest.raises(InputError, match="limit of 128 different sets"):
        read(saved(nexus([sets, "0" * 129, "1" * 129], sites=129)))


def test_a_folder_joins_loci_of_any_alphabet(tmp_path):
    (tmp_path / "a.nex").write_text(nexus(["{12}", "0", "1"], sites=1))
    (tmp_path / "b.fasta").write_text(">t1\nAC\n>t2\nAT\n>t4\nGT\n")
    ordered = "begin assumptions; typeset * t = ord: 2; end;"
    (tmp_path / "c.nex").write_text(nexus(["{01}0", "{12}2", "11"], after=ordered, sites=2))
    alignment = read(tmp_path)
    assert rows_of(alignment) == ["12 A C 01 0", "0 A T 12 2", "1 ? ? 1 1", "? G T ? ?"]
    assert (alignment.by_alphabet()["dna"].tolist(), ordered_of(alignment)) == ([1, 2], [5])


CELLS = st.sets(st.sampled_from(SYMBOLS[:12]), max_size=3).map(lambda s: "".join(sorted(s)) or "?")


@given(
    st.lists(st.lists(CELLS, min_size=5, max_size=5), min_size=3, max_size=5),
    st.sampled_from(["{}", "()"]),
    st.sampled_from(["", " ", ","]),
    st.sampled_from(["", " "]),
    st.booleans(),
)
def test_any_matrix_reads_back(tmp_path_factory, rows, brackets, within, between, lower):
    def typed(cell):
        return cell if len(cell) == 1 else within.join(cell).join(brackets)

    text = nexus([between.join(map(typed, row)) for row in rows], 'symbols="0~9 A B"', sites=5)
    path = tmp_path_factory.mktemp("matrix") / "matrix"
    path.write_text(text.lower() if lower else text)
    assert rows_of(read(path)) == [" ".join(row) for row in rows]


@pytest.mark.parametrize(
    "text",
    [
        "3 3\nBos tau 001\nMus mus 001\nPan tro 100\n\nfrom Smith 1999\n",
        "3 3\nPan tro\n103\nSus scr\n321\nMus mus\n123\nnotes\n",
        "3 3\nMus  231\nPan  233\nHomo sap  332\nnotes\n",
        "3 3\nHomo sap  020\nSus scr  023\nPan tro  133\n1\n",
    ],
)
def test_words_of_phylip_names_are_never_read_in_place_of_digits(saved, text):
    with pytest.raises(InputError, match="the rows hold digits"):
        read(saved(text))


@pytest.mark.parametrize("notes", ["# x", "from Smith"])
def test_notes_do_not_turn_a_spaced_name_among_digits_into_states(saved, notes):
    with pytest.raises(InputError, match="not among the symbols|the rows hold digits"):
        read(saved(f"3 4\nHomo    0101\nPan trog  0111\nGorilla   1101\n{notes}\n"))


def test_a_phylip_header_is_read_whole_below_a_long_title(saved):
    title = "x" * (HEAD_SIZE - len("\n3 1"))
    rows = "".join(f"{name} ACGTACGTACGT\n" for name in "abc")
    assert read(saved(f"{title}\n3 12\n{rows}")).cells.shape == (3, 12)
