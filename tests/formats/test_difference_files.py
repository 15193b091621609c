"""MAPLE and VCF files, against the alignments from which they were written."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcphylo
from hpcphylo.analysis.preparation import prepare
from hpcphylo.formats.alignments.differences import Differences
from hpcphylo.formats.alignments.read import read_alignment
from hpcphylo.formats.tables.dates import read_dates
from hpcphylo.formats.text import limits

SAMPLES = Path(__file__).parent / "samples"
MAPLE, VCF = SAMPLES / "maple" / "outbreak.maple", SAMPLES / "vcf" / "outbreak.vcf"
GENOME = "ACGTACGTACGTACGTTTGACCAA"


def rows(alignment):
    return [bytes(row).decode() for row in np.asarray(alignment.cells)]


@st.composite
def genomes(draw, letters):
    """A reference, and sequences that have runs of other letters."""
    reference = draw(st.text("ACGT", min_size=12, max_size=40))
    change = st.tuples(
        st.integers(1, len(reference) - 1), st.sampled_from(letters), st.integers(1, 6)
    )
    sequences = []
    for changes in draw(st.lists(st.lists(change, max_size=4), min_size=3, max_size=6)):
        own = list(reference)
        for start, letter, length in changes:
            own[start : start + length] = letter * len(own[start : start + length])
        sequences.append("".join(own))
    sequences[0] = "CGTA"["ACGT".index(reference[0])] + sequences[0][1:]
    return reference, sequences


def as_maple(reference, sequences):
    lines = [">reference", reference]
    for number, sequence in enumerate(sequences):
        lines.append(f">t{number}")
        site = 0
        while site < len(reference):
            letter, rest = sequence[site], sequence[site:]
            length = len(rest) - len(rest.lstrip(letter)) if letter in "N-" else 1
            if letter != reference[site]:
                lines.append(f"{letter.lower()}\t{site + 1}" + f"\t{length}" * (letter in "N-"))
            site += length
    return "\n".join(lines) + "\n"


def as_vcf(reference, sequences):
    names = "\t".join(f"t{number}" for number in range(len(sequences)))
    lines = [
        "##fileformat=VCFv4.2",
        f"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{names}",
    ]
    for site, (base, *column) in enumerate(zip(reference, *sequences, strict=True), 1):
        if set(column) != {base}:
            alleles = [base, *sorted(set(column) - {base, "N"})]
            calls = ["./." if each == "N" else str(alleles.index(each)) for each in column]
            fields = ["c", site, ".", base, ",".join(alleles[1:]) or ".", ".", "PASS", ".", "GT"]
            lines.append("\t".join(map(str, fields + calls)))
    return "\n".join(lines) + "\n"


@given(genomes("ACGTRYN-"), st.booleans())
def test_maple_gives_back_the_alignment(tmp_path_factory, case, zipped):
    path, text = tmp_path_factory.mktemp("maple") / "input", as_maple(*case).encode()
    path.write_bytes(gzip.compress(text) if zipped else text)
    alignment = read_alignment(path)
    assert isinstance(alignment.cells, Differences)
    assert rows(alignment) == rows(hpcphylo.read(path)) == case[1]


@given(genomes("ACGTN"))
def test_a_vcf_and_its_reference_give_back_the_alignment(tmp_path_factory, case):
    folder = tmp_path_factory.mktemp("vcf")
    (folder / "calls").write_text(as_vcf(*case))
    (folder / "genome").write_text(f">other\nACGT\n>c whole\n{case[0]}\n")
    made = prepare(read_alignment(folder / "calls"), hpcphylo.Settings(reference=folder / "genome"))
    assert rows(made.alignment) == case[1]


@given(genomes("ACGTRN-"), st.data())
def test_differences_are_cut_as_an_array_is(case, data):
    reference, *cells = np.array([list(row.encode()) for row in (case[0], *case[1])], np.uint8)
    cells = np.array(cells)
    sites = np.array(sorted(data.draw(st.sets(st.integers(0, len(reference) - 1), min_size=1))))
    sparse = Differences.of(cells, reference)
    assert np.array_equal(sparse[::2], cells[::2])
    assert np.array_equal(sparse.columns(sites), cells[:, sites])
    first, counts = sparse.distinct_columns()
    assert sorted(cells[:, first.repeat(counts)].T.tolist()) == sorted(cells.T.tolist())
    assert len(first) == np.unique(np.vstack([cells, reference]), axis=1).shape[1]


def test_indels_mixed_calls_and_failed_filters():
    alignment = read_alignment(VCF)
    assert rows(alignment) == ["TACGTA", "CA--NG", "GNNNCG", "TNNNNA"]
    said = " ".join(alignment.warnings)
    assert all(word in said for word in ("Mixed calls", "insertions", "FILTER"))


@pytest.mark.parametrize(
    ("sample", "right", "wrong", "message"),
    [
        (MAPLE, "C\t24", "C\t25", "line 14: .* outside the reference"),
        (MAPLE, "n\t9\t6", "n\t2\t6", "two entries for position 2"),
        (MAPLE, "g\t17", "g\t17\t2", "wrong length"),
        (MAPLE, "g\t17", "j\t17", "not a nucleotide"),
        (MAPLE, ">reference\nACGTACGTACGT\nACGTTTGACCAA\n", "", "Put the reference"),
        (VCF, "chr\t20", "other\t20", "several chromosomes"),
        (VCF, "\t2/2", "\t3/3", "line 4: .* ALT lacks"),
        (VCF, "\t2/2", "", "12 fields"),
        (VCF, "chr\t20", "chr\t6", "disagree on the reference at position 6"),
        (VCF, "GT:DP", "AD:DP", "no GT"),
    ],
)
def test_faults_are_named(tmp_path, sample, right, wrong, message):
    (tmp_path / "input").write_text(sample.read_text().replace(right, wrong))
    with pytest.raises(hpcphylo.InputError, match=message):
        read_alignment(tmp_path / "input")


@pytest.mark.parametrize(
    ("sample", "limit"), [(VCF, "MAX_DIFFERENCES"), (MAPLE, "MAX_VARIED_CELLS"), (VCF, "MAX_SITES")]
)
def test_limits(monkeypatch, sample, limit):
    monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(hpcphylo.InputError, match=r"\b5\b"):
        read_alignment(sample)


@pytest.mark.parametrize(
    ("genome", "options", "message"),
    [
        (None, {}, "only the sites that vary"),
        (GENOME[:15], {}, "goes on to position 20"),
        (GENOME[::-1], {}, "differs from the VCF's REF"),
        (GENOME, {"constant_sites": "1,1,1,1"}, "one of the two"),
    ],
)
def test_a_vcf_needs_its_other_sites(tmp_path, genome, options, message):
    (tmp_path / "genome").write_text(f">chr\n{genome}\n")
    settings = hpcphylo.Settings(reference=genome and tmp_path / "genome", **options)
    with pytest.raises(hpcphylo.InputError, match=message):
        prepare(read_alignment(VCF), settings)


def test_ids_are_matched_to_a_field_of_the_names(tmp_path):
    taxa, remarks = [f"cow|ID{number}|2020" for number in (1, 10, 2)], []
    (tmp_path / "table").write_text("id,date\nID10,2001.5\nID2,2002.5\nID1,2003.5\nID3,2004.5\n")
    dates = read_dates(tmp_path / "table", taxa, remark=remarks.extend)
    assert [dates[name][0] for name in taxa] == [2003.5, 2001.5, 2002.5]
    assert "3 of the 3 taxa" in remarks[0]


def test_a_field_that_two_names_share_matches_neither(tmp_path):
    (tmp_path / "table").write_text("id,date\nA,2001.5\nB,2002.5\nC,2003.5\n")
    with pytest.raises(hpcphylo.InputError, match=r"A\|x"):
        read_dates(tmp_path / "table", ["A|x", "A|y", "B|x", "C|y"])
