"""What a user is told about a file that is faulty, doubtful or too large."""

import gzip
import re
import tracemalloc
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.read import read_alignment
from hpcphylo.formats.text import limits

SAMPLES = Path(__file__).parent / "samples"
FASTA = ">a\nACGT\n>b\nACGA\n>c\nACGC\n"
ROWS = "a ACGT\nb ACGA\nc ACGC\n"
MSF = "MSF: 4 Type: N ..\nName: a Len: 4\nName: b Len: 4\nName: c Len: 4\n//\n"


def nexus(matrix=ROWS, settings="datatype=dna", dimensions="ntax=3 nchar=4"):
    return (
        f"#NEXUS\nbegin data;\ndimensions {dimensions};\nformat {settings};\nmatrix\n{matrix};end;"
    )


def message(path):
    with pytest.raises(InputError) as caught:
        read_alignment(path)
    return str(caught.value)


REFUSALS = {
    "the file is empty": b"\xef\xbb\xbf \r\n",
    "binary": bytes(range(256)) * 4,
    "binary or damaged": bytes(500),
    "damaged UTF-16": FASTA.encode("utf-16")[:-1],
    "RTF document. Save it as plain text": r"{\rtf1\ansi >a\par ACGT}",
    "Word or Excel document, or a zip": b"PK\x03\x04\x14\x00word/document.xml",
    "Word or Excel document. Save": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "damaged or cut short": gzip.compress(FASTA.encode())[:-6],
    "web page": "<!DOCTYPE html>\n<html>\n>a",
    "XML": "<?xml version='1.0'?>",
    "FASTQ": "@read1\nACGT\n+\n>III\n",
    "GenBank": "LOCUS       X1  4 bp\n",
    "PIR": ">P1;abc\ntitle\nMKV*\n",
    "a tree": "((a,b),c);",
    "not FASTA, PHYLIP.*begins with 'Dear all,'": "Dear all,\nhere are the data.\n",
    "too few taxa: found 2": ">a\nAC\n>b\nAG\n",
    "line 7: a sequence has no name": FASTA + ">\nACGT\n",
    r"no sequence follows 'd' \(line 7\)": FASTA + ">d\n",
    "line 1: a sequence comes before the first name": "ACGG\n" + FASTA,
    r"'\\x1b\[2Jd' holds a line break or a control": FASTA + ">\x1b[2Jd\nACGT\n",
    "line 9: taxon 'd' has '–' at site 3": FASTA + ">d\nAC\n–T\n",
    "'E' at site 4, which is not a nucleotide": FASTA + ">d\nACGE\n",
    "'1' at site 2, which is not an amino acid": ">a\nMKLF\n>b\nM1LF\n>c\nMEIF\n",
    "holds digits": nexus("a 0101\nb 0111\nc 0001\n", "datatype=dna"),
    "line 1: no sequences follow": "3 4\n",
    "declares 4 taxa, but 3 were found": "4 4\n" + ROWS,
    "declares 2 taxa, but 3 were found": "2 8\n" + ROWS + "\nAAAA\nCCCC\nGGGG\n",
    "line 5: more sequence follows the 3 taxa": "3 4\n" + ROWS + "d ACGG\n",
    "line 6: more sequence follows": "3 4\n" + ROWS + "\nAAAA\nCCCC\nGGGG\n",
    "declares 4 sites, but 3 of the 3 sequences have length 12": "3 4\n"
    + ROWS.replace(" ", " ACGTACGT"),
    "site patterns": "3 4 P\n" + ROWS + "5 1 1 2\n",
    "add I .interleaved. or S": "3 3\nA C\nG G\nT A\nG T\nC T\nC A\n",
    "no character matrix": "#NEXUS\nbegin trees; tree t = (a,b,c); end;",
    "datatype 'continuous'": nexus("a 0.1\nb 1.1\nc 1.0\n", "datatype=continuous"),
    "4 taxa are declared, but the matrix has 3": nexus(dimensions="ntax=4 nchar=4"),
    "cut short": nexus().partition("c ACGC")[0],
    "line 3: nchar is 'many'": nexus(dimensions="ntax=3 nchar=many"),
    "line 4: no ';' comes before 'matrix'": nexus().replace("dna;", "dna"),
    r"line 7: the comment that '\[' opens": nexus(ROWS.replace("b", "[b")),
    r"line 7: a quote \('\) is never closed": nexus(ROWS.replace("b", "'b")),
    "remove the stray text": nexus().replace("dna;", "dna; as sent by Kim"),
    "nothing to match": nexus(ROWS.replace("ACGT", "AC.T"), "matchchar=."),
    "line 7: taxon 'b' has '{'": nexus(ROWS.replace("ACGA", "ACG{A!}")),
    "names no taxa": nexus("ACGT\nACGA\nACGC\n", "nolabels"),
    "no line '//'": MSF.replace("//", "") + ROWS,
    "lists 'c', but no sequence follows": MSF + "a ACGT\nb ACGA\n",
    "1,000,000,000 taxa, above the limit": "1000000000 4\n" + ROWS,
    "9,000,000,000 sites, above the limit": nexus(dimensions="ntax=3 nchar=9000000000"),
    "a huge number of sites": "3 " + "9" * 5000 + "\n" + ROWS,
    "declares 0 taxa": "0 4\n" + ROWS,
    "nested deeper than the limit": "#NEXUS\n" + "[" * 2000 + "]" * 2000,
    "longer than the limit": FASTA + ">" + "d" * 10_001 + "\nACGT\n",
}


@pytest.mark.parametrize("words", REFUSALS)
def test_a_refusal_names_the_file_and_the_cause(words, saved):
    path = saved(REFUSALS[words])
    assert re.search(f"(?s)^{re.escape(str(path))}.*{words}", message(path))


def test_a_missing_file_and_a_folder(tmp_path):
    assert "no such file" in message(tmp_path / "absent")
    assert "folder" in message(tmp_path)


def test_all_faults_come_in_one_message(saved):
    lines = message(saved(FASTA + ">a\nACGG\n>e\nAC\n>f\nAC\nG!\n")).splitlines()
    assert lines[0].endswith("has 3 faults:")
    assert "line 7: duplicate taxon name 'a', first used on line 1" in lines[1]
    assert "'e' (line 9) has 2" in lines[2] and "align first" in lines[2]
    assert "line 13: taxon 'f' has '!' at site 4" in lines[3]


def test_a_flood_of_faults_gives_a_short_message(saved):
    text = message(saved("".join(f">same\nAC!{'A' * (row % 50)}\n" for row in range(5000))))
    assert len(text.splitlines()) < 25 and "more." in text


@pytest.mark.parametrize(
    "sample",
    [
        "phylip/relaxed.phy",
        "phylip/strict_sequential.phy",
        "phylip/strict_interleaved.phy",
        "phylip/paml_genes_numbers_and_notes.nuc",
        "nexus/plain.nex",
        "nexus/interleaved_undeclared.nex",
        "clustal/counts_and_conservation.aln",
        "msf/rulers.msf",
        "stockholm/annotated_blocks.sto",
    ],
)
def test_one_slip_gives_one_fault(sample, saved):
    text = (SAMPLES / sample).read_text(encoding="utf-8")
    at = re.search("ACC ?[TU]AC", text).start()
    line = text.count("\n", 0, at) + 1
    slips = {
        "'Kite.2' (line": text[:at] + text[at + 1 :],
        ") has 27": text[:at] + "AAA" + text[at:],
        f"line {line}: taxon 'Kite.2' has '!' at site 1": text[:at] + "!" + text[at + 1 :],
        "duplicate taxon name 'Wren'": text.replace("Heron", "Wren "),
    }
    for words, faulty in slips.items():
        report = message(saved(faulty))
        assert words in report and "\n" not in report


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_holds_after_unpacking(pack, saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    assert "limit of 1,000 bytes" in message(saved(pack(b">a\n" + b"A" * 5000)))


@pytest.mark.parametrize("text", [FASTA, "CLUSTAL\n" + ROWS])
def test_the_taxon_limit_holds_without_a_header(text, saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TAXA", 2)
    assert "limit of 2 taxa" in message(saved(text))


WARNINGS = {
    r"Identical sequences: \('a', 'd'\)": FASTA + ">d\nacgu\n",
    "Only gaps or missing data in 'd'": FASTA + ">d\n-?N-\n",
    "Windows-1252, which gives 'Müller'": (FASTA + ">Müller\nACGG\n").encode("cp1252"),
    "header says DNA.*read as protein": nexus("a MKLF\nb MELF\nc MEIF\n"),
    "most letters are ambiguity codes": ">a\nMKVH\n>b\nMKVD\n>c\nMRVA\n",
    "PAUP block is not run": nexus() + "begin paup; hsearch; end;",
    "given to --partitions": nexus() + "begin sets; charset x = 1-4; end;",
    "marks sites as excluded.*line 9": nexus() + "begin assumptions; exset * bad = 1; end;",
    "TAXLABELS does not list 'c'": nexus().replace("matrix", "taxlabels a b d; matrix"),
    "no row for 'd'": nexus(dimensions="nchar=4").replace("matrix", "taxlabels a b c d; matrix"),
    "closing '//' is missing": "# STOCKHOLM 1.0\n" + ROWS,
    "Another alignment begins on line 5": 2 * ("CLUSTAL W\n" + ROWS),
    "gaps were added at the end": MSF.replace("c Len: 4", "c Len: 3") + ROWS[:-2],
    "sequences from line 7 on were skipped": "3 4\n" + ROWS + "\n\nspare ACGG\n",
    "text above the header was skipped: 'My birds'": "My birds\n3 4\n" + ROWS,
}


@pytest.mark.parametrize("words", WARNINGS)
def test_a_doubt_gives_one_warning_and_keeps_the_data(words, saved, capsys):
    alignment = read_alignment(saved(WARNINGS[words]))
    (warning,) = alignment.warnings
    assert re.search(words, warning)
    assert alignment.cells.shape in ((3, 4), (4, 4))
    assert capsys.readouterr() == ("", "")


@given(
    st.lists(st.sampled_from(["", "sp.", "paniscus CBS 12", "x 7"]), min_size=2, max_size=6),
    st.sampled_from(["ACGTACGTAC", "ACGTA CGTAC"]),
    st.booleans(),
)
def test_unquoted_spaces_in_names_are_the_one_fault(saved, endings, cells, interleaved):
    names = ["Pan troglodytes", *(f"Pan{n // 2} {end}{n}" for n, end in enumerate(endings))]
    block = "".join(f"{name}  {cells}\n" for name in names)
    text = nexus(
        block + f"\n{block}" * interleaved,
        "datatype=dna" + " interleave" * interleaved,
        f"ntax={len(names)} nchar={10 + 10 * interleaved}",
    )
    assert re.search("line 6: .*'Pan troglodytes' and .* unquoted spaces", message(saved(text)))


@pytest.mark.parametrize("row", ["c ACGC AC", "c ACG TACG", "c AC"])
def test_a_row_of_the_wrong_length_is_not_blamed_on_its_name(saved, row):
    assert "spaces" not in message(saved(nexus(f"a ACGT\nb ACGA\n{row}\n")))


@pytest.mark.parametrize("blank", ["\n", "\r\n", " \t\n", "\u2028"])
def test_an_archive_of_blanks_is_refused_before_it_is_unpacked(saved, blank):
    archive = gzip.compress(FASTA.encode()) + 500 * gzip.compress(blank.encode() * 2**19)
    path = saved(archive)
    tracemalloc.start()
    try:
        assert "limit of 1,000,000 blanks" in message(path)
        assert tracemalloc.get_traced_memory()[1] < 40 << 20
    finally:
        tracemalloc.stop()


def test_many_blank_lines_within_the_limit_are_read(saved):
    assert read_alignment(saved(FASTA.replace("\n", "\n" * 100_000))).cells.shape == (3, 4)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_the_line_limit_holds_for_any_line_end(saved, monkeypatch, end):
    monkeypatch.setattr(limits, "MAX_LINES", 6)
    assert len(read_alignment(saved(FASTA.replace("\n", end))).taxa) == 3
    assert "limit of 6 lines" in message(saved(f"{FASTA}\n".replace("\n", end)))
