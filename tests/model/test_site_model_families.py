"""A family of site models is one class, and one entry in the table."""

from dataclasses import dataclass

import numpy as np
import pytest
import twin
from scored import random_sequences, random_tree, score

from hpcphylo.model.sites import substitution
from hpcphylo.model.sites.alphabets import PROTEIN
from hpcphylo.model.sites.site_model import Matrix, SiteModel
from hpcphylo.model.sites.substitution import FAMILIES, parse_model

EXCHANGE = tuple(np.linspace(0.1, 1, 190).tolist())
FREQUENCIES = tuple((np.arange(1, 21) / 210).tolist())


@dataclass(frozen=True)
class Ramp(SiteModel):
    names, alias = ("Ramp",), "(?P<name>RAMP)(?P<G>GAMMA)"
    alphabet, process_name = PROTEIN, "Ramp"

    @classmethod
    def named(cls, head, text):
        return cls(matrix=Matrix("Ramp", EXCHANGE, FREQUENCIES)) if head == "RAMP" else None


def test_a_new_family_is_parsed_and_scored_with_the_shared_suffixes(monkeypatch):
    monkeypatch.setattr(substitution, "FAMILIES", (Ramp, *FAMILIES))
    assert parse_model("rampgamma+I").name == "Ramp+I+G4"
    generator = np.random.default_rng(1)
    tree = random_tree(6, generator)
    codes = {state: state for state in PROTEIN.states} | {"-": PROTEIN.states}
    sequences = random_sequences(6, 40, generator, codes)
    process = twin.Process(EXCHANGE, FREQUENCIES, invariable=0.2)
    found = score(sequences, *tree, alphabet="protein", model="Ramp+I", fix={"pinv": 0.2})
    assert found == pytest.approx(twin.log_likelihood(sequences, *tree, process))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_parses_the_names_that_it_offers(family):
    for name in (*family.names, family.default, family.suggested):
        model = parse_model(name)
        assert type(model) is family and model.alphabet.name == family.datatype
        assert parse_model(model.name) == model
