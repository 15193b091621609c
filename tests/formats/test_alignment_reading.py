"""Names, layouts and alphabets, with Biopython and DendroPy as independent writers."""

import io

import dendropy
import numpy as np
import pytest
from Bio import AlignIO
from Bio.Align import MultipleSeqAlignment
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord
from hypothesis import given
from hypothesis import strategies as st

from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.alignments.read import describe, read_alignment
from hpcphylo.formats.alignments.writing import format_fasta
from hpcphylo.formats.trees.newick import quote_name

AWKWARD_TAXA = ("<script>alert(1)</script>", "O'Brien (2001), sp.", "Müller_é")
SEQUENCES = ("ACGT", "ACGA", "ACGC")


def contents(alignment):
    return dict(
        zip(alignment.taxa, (row.tobytes().decode() for row in alignment.cells), strict=True)
    )


@st.composite
def matrices(draw, names=r"[A-Za-z][a-z0-9_]{0,8}[0-9]", letters="ACGTACGTACGTRN-"):
    taxa = draw(
        st.lists(st.from_regex(names, fullmatch=True), min_size=3, max_size=7, unique_by=str.lower)
    )
    sites = draw(st.integers(1, 150))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    return {name: letters[0] + "".join(rng.choice(list(letters), sites - 1)) for name in taxa}


@pytest.mark.parametrize(
    "form",
    ["fasta", "phylip", "phylip-sequential", "phylip-relaxed", "nexus", "clustal", "stockholm"],
)
@given(matrix=matrices())
def test_what_biopython_writes_is_read(form, saved, matrix):
    records = [
        SeqRecord(Seq(sequence), name, description="", annotations={"molecule_type": "DNA"})
        for name, sequence in matrix.items()
    ]
    text = io.StringIO()
    AlignIO.write(MultipleSeqAlignment(records), text, form)
    assert contents(read_alignment(saved(text.getvalue()))) == matrix


@given(matrix=matrices(names=r"[A-Z][a-z'(\[ ;é]{0,8}[0-9]"))
def test_what_dendropy_writes_is_read(saved, matrix):
    text = dendropy.DnaCharacterMatrix.from_dict(matrix).as_string("nexus", preserve_spaces=True)
    assert contents(read_alignment(saved(text))) == matrix


@given(
    matrix=matrices(names=r"[A-Z][a-z]{0,3}[. ]?[a-z]{0,3}[0-9]{1,2}")
    | matrices(names=r"[A-Z][a-z]{2,7}_[0-9]", letters="EFILPQACDGHKMNRSTVWY-"),
    width=st.integers(11, 70),
    interleaved=st.booleans(),
)
def test_strict_phylip_is_read_in_either_layout(saved, matrix, width, interleaved):
    rows = [f"{name:10}{sequence}" for name, sequence in matrix.items()]
    lines = [[row[start : start + width] for start in range(0, len(row), width)] for row in rows]
    groups = zip(*lines, strict=True) if interleaved else lines
    text = f"{len(rows)} {len(rows[0]) - 10}\n" + "\n\n".join("\n".join(g) for g in groups)
    assert contents(read_alignment(saved(text))) == matrix


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        (">{}\n{}\n", AWKWARD_TAXA),
        (">{}\n{}\n", ("Pan troglodytes", "Pan paniscus", "Homo sapiens")),
        (">{} a note (2001)\n{}\n", ("X1.1", "gi|2|x", "C3/1-4")),
        ("{}  {}\n", AWKWARD_TAXA),
        ("{} {}\n", ("Homo sapiens", "Pan", "Gorilla gorilla 2")),
        ("'{}' {}\n", ("Homo sapiens", "a c", "t")),
        ("{}\n{}\n", ("ce macaque", "s monkey", "cat")),
        ("{}\n{}\n", ("1", "2", "3")),
        ("{} {}\n", ("sequence_001", "sequence_002", "sequence_003")),
        ("{:10}{}\n", ("Strain 123", "Strain 124", "Strain 7")),
        ("{}{}\n", ("Müller_ow", "Heron_1234", "Kite_12345")),
    ],
)
def test_names_in_fasta_and_phylip(pattern, names, saved):
    expected = dict(zip(names, SEQUENCES, strict=True))
    text = "".join(pattern.format(*row) for row in expected.items())
    assert contents(read_alignment(saved(text if text[0] == ">" else "3 4\n" + text))) == expected


@pytest.mark.parametrize(
    "words",
    [
        {name: quote_name(name) for name in AWKWARD_TAXA},
        {"O'Brien": "O'Brien", "H.(x)-1": "H.(x)-1", "5'UTR": "5'UTR"},
        {"a b": '"a b"', "Wren’s c": "‘Wren’s c’", "begin data": "'begin data'"},
    ],
)
def test_names_in_nexus(words, saved):
    rows = "".join(f"{word} {row}\n" for word, row in zip(words.values(), SEQUENCES, strict=True))
    text = f"#NEXUS\nbegin data; dimensions ntax=3 nchar=4; matrix\n{rows};\nend;"
    assert read_alignment(saved(text)).taxa == tuple(words)


@pytest.mark.parametrize(
    ("above", "form"),
    [
        ("[from\n3 4\nCLUSTAL W\n]\n#NEXUS\nbegin data; matrix\n", "NEXUS"),
        ("Subject: the owl's data\n\n#NEXUS\nbegin data; matrix\n", "NEXUS"),
        ("#NEXUS\nstray words\nbegin data; matrix\n", "NEXUS"),
        ("#NEXUS\nbegin data for birds; matrix\n", "NEXUS"),
        ("CLUSTAL W\nMSF: 4 ..\nName: a\nName: b\nName: c\n//\n", "GCG MSF"),
        ("3 4 I * as published\n", "PHYLIP"),
    ],
)
def test_text_around_a_header_does_not_hide_the_format(above, form, saved):
    alignment = read_alignment(saved(above + "a ACGT\nb ACGA\nc ACGC\n"))
    assert (alignment.format, alignment.cells.shape) == (form, (3, 4))


def test_files_joined_from_different_encodings(saved):
    data = ">Müller\nAC\n".encode("utf-8-sig") + ">Éva\nAG\n".encode("cp1252")
    alignment = read_alignment(saved(data + ">Zoë\nAT\n".encode("utf-8-sig")))
    assert alignment.taxa == ("Müller", "Éva", "Zoë")


def test_a_header_option_settles_the_phylip_layout(saved):
    lines = "\nA C\nG G\nT A\nG T\nC T\nC A\n"
    assert read_alignment(saved("3 3 I" + lines)).taxa == ("A", "G", "T")
    assert read_alignment(saved("3 3 S" + lines)).taxa == ("A", "T", "C")


def test_protein_is_read(saved):
    alignment = read_alignment(saved(">a\nmkLF*\n>b\nMEUFX\n>c\nMEB-?\n"))
    assert alignment.alphabet == "protein"
    assert contents(alignment) == {"a": "MKLFX", "b": "MEUFX", "c": "MEB-?"}
    assert sum(describe(alignment)["counts"].values()) == 9


def test_lines_of_millions_of_characters(saved):
    text = "3 2000001\n" + "".join(f"{base} {'ACGT' * 500_000}{base}\n" for base in "ACG")
    found = describe(read_alignment(saved(text)))
    assert (found["sites"], found["patterns"]) == (2_000_001, 5)


@given(taxa=st.integers(3, 90), sites=st.integers(1, 60), seed=st.integers(0, 2**32))
def test_describe_agrees_with_plain_counting(saved, taxa, sites, seed):
    rng = np.random.default_rng(seed)
    letters = np.frombuffer(b"ACGTRYN-?", dtype=np.uint8)
    cells = rng.choice(letters, (taxa, 8))[:, rng.integers(0, 8, sites)]
    cells[rng.integers(taxa), rng.integers(sites)] = ord("A")
    names = tuple(f"t{row}" for row in range(taxa))
    alignment = read_alignment(saved(format_fasta(Alignment(names, cells))))
    columns = {column.tobytes().translate(bytes.maketrans(b"N?", b"--")) for column in cells.T}
    assert np.array_equal(alignment.cells, cells)
    assert describe(alignment) == {
        "alphabet": "dna",
        "taxa": list(names),
        "sites": sites,
        "patterns": len(columns),
        "counts": {base: int((cells == ord(base)).sum()) for base in "ACGT"},
    }
