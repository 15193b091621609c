"""Alignment files from other projects, against a table of their right readings."""

import csv

import pytest

from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.read import describe, read_alignment

COLUMNS = ("alphabet", "taxa", "sites", "first_taxon", "last_taxon", "count_A")
CAUSES = {
    "not aligned": "align first",
    "duplicate": "duplicate taxon name",
    "not sequences": "not sequences",
    "no character matrix": "no character matrix",
    "lengths disagree": "header declares",
}


def table(shared, verdict):
    with (shared / "formats" / "expected.tsv").open(encoding="utf-8") as stream:
        rows = csv.DictReader(stream, delimiter="\t", quoting=csv.QUOTE_NONE)
        return [row for row in rows if row["verdict"] == verdict]


def reading(path):
    found = describe(read_alignment(path))
    taxa = found["taxa"]
    values = found["alphabet"], len(taxa), found["sites"], taxa[0], taxa[-1], found["counts"]["A"]
    return [str(value) for value in values]


def test_readable_files_are_read_rightly(shared):
    expected = {row["file"]: [row[key] for key in COLUMNS] for row in table(shared, "read")}
    assert expected
    assert {name: reading(shared / "formats" / name) for name in expected} == expected


def test_they_read_the_same_from_windows_in_lower_case(shared, saved):
    for row in table(shared, "read"):
        text = (shared / "formats" / row["file"]).read_text(encoding="latin-1")
        copy = saved(text.lower().replace("\n", "\r\n").encode("utf-16"))
        assert reading(copy) == [row[key].lower() for key in COLUMNS], row["file"]


def test_faulty_files_are_refused_for_the_right_cause(shared):
    for row in table(shared, "refuse"):
        if "datatype=standard" in row["quirk"]:  # the table was made for readers of sequences
            assert read_alignment(shared / "formats" / row["file"]).alphabet == "standard"
            continue
        cause = next((words for quirk, words in CAUSES.items() if quirk in row["quirk"]), None)
        with pytest.raises(InputError, match=cause):
            read_alignment(shared / "formats" / row["file"])


def test_cichlids_are_dna_whatever_their_header_says(shared):
    msf = read_alignment(shared / "data" / "cichlids.msf")
    fasta = read_alignment(shared / "data" / "cichlids.fasta")
    assert describe(msf) == describe(fasta)
    assert "read as DNA" in msf.warnings[0]
