import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcphylo.analysis.preparation import prepare
from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.read import read_alignment
from hpcphylo.settings import Settings


def fasta(rows):
    return "".join(f">{name}\n{row}\n" for name, row in rows.items())


def rows_of(alignment):
    return dict(zip(alignment.taxa, (r.tobytes().decode() for r in alignment.cells), strict=True))


def loci(length):
    rows = st.text("ACGT", min_size=length, max_size=length)
    return st.dictionaries(st.sampled_from("vwxyz"), rows, min_size=1)


@given(st.lists(st.integers(1, 5).flatmap(loci), max_size=11))
def test_each_taxon_gets_its_own_sequences_in_the_order_of_the_loci(tmp_path_factory, others):
    folder = tmp_path_factory.mktemp("loci")
    genes = [dict.fromkeys("xyz", "ACG"), *others]
    for number, gene in enumerate(genes):
        (folder / f"gene{number}.fa").write_text(fasta(gene))
    lengths = [len(min(gene.values())) for gene in genes]
    made = prepare(read_alignment(folder), Settings())
    assert rows_of(made.alignment) == {
        name: "".join(gene.get(name, "?" * n) for gene, n in zip(genes, lengths, strict=True))
        for name in set().union(*genes)
    }
    assert [(p.name, len(p.sites)) for p in made.partitions] == [
        (f"gene{number}", length) for number, length in enumerate(lengths)
    ]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "a.phy.gz").write_bytes(gzip.compress(b"3 4\nx_1 ACGT\ny ACGA\nz ACCA\n"))
    (tmp_path / "b.nex").write_text(
        "#NEXUS\nbegin data; dimensions ntax=2 nchar=3; matrix\nz TTT\n'x 1' TTA\n; end;"
    )
    return tmp_path


def test_formats_may_differ_and_other_files_are_named(folder):
    (folder / "README").write_text("Two genes.")
    (folder / ".DS_Store").write_bytes(b"\0\0\1")
    alignment = read_alignment(folder)
    assert rows_of(alignment) == {"x_1": "ACGTTTA", "y": "ACGA???", "z": "ACCATTT"}
    assert alignment.warnings == (
        "Not alignments, so skipped: 'README'.",
        "Filled in as missing data: 'y' lacks 'b'.",
    )


def test_codon_positions_start_afresh_in_each_locus_and_a_locus_can_be_excluded(folder):
    made = prepare(read_alignment(folder), Settings(partitions="codon"))
    assert [p.sites.tolist() for p in made.partitions] == [[0, 3, 4], [1, 5], [2, 6]]
    made = prepare(read_alignment(folder), Settings(exclude_sites="a"))
    assert [(p.name, p.sites.tolist()) for p in made.partitions] == [("b", [0, 1, 2])]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("c.fasta", ">y\nAC\n>z\nA\n", "c.fasta: the sequences differ in length"),
        ("c.fasta", "", "c.fasta: the file is empty"),
        ("b.fasta", ">y\nAC\n", "two files hold the locus 'b'"),
    ],
)
def test_a_faulty_locus_is_never_passed_over(folder, name, content, words):
    (folder / name).write_text(content)
    with pytest.raises(InputError, match=words):
        read_alignment(folder)
