"""Suggestions for misspelt names."""

from difflib import SequenceMatcher

from hypothesis import given
from hypothesis import strategies as st

from hpcphylo.formats.text.names import NameIndex

MANY = [f"hCoV-19/Lakeland/LAB-{n * 7919 % 100_000:05}/2020" for n in range(5000)]
INDEX = NameIndex(MANY)


@given(st.sampled_from(MANY), st.integers(0, 30), st.sampled_from(["x", "xy", "_"]))
def test_a_slip_among_many_similar_names_finds_the_name(name, place, slip):
    assert INDEX.nearest(name[:place] + slip + name[place:]) == name


def test_short_names_letter_case_and_strangers():
    index = NameIndex(["Pan", "Homo_sapiens", "A_1", "Gorilla"])
    found = [index.nearest(typed) for typed in ("pam", "HOMO SAPIEN", "A_l", "Zebra", "")]
    assert found == ["Pan", "Homo_sapiens", "A_1", None, None]


def test_only_a_few_short_comparisons_are_made(monkeypatch):
    lengths = []
    monkeypatch.setattr(SequenceMatcher, "ratio", lambda self: lengths.append(len(self.a)) or 1)
    NameIndex([*MANY, "a" * 9000]).nearest("a" * 8000)
    INDEX.nearest("hCoV-19/Lakeland/LAB-/2020")
    assert 0 < len(lengths) <= 32 and max(lengths) <= 120
