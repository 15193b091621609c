"""Felsenstein pruning in plain numpy and scipy. It shares no code with the program."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special, stats

IUPAC = {
    "A": "A", "C": "C", "G": "G", "T": "T", "R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT",
    "M": "AC", "B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG",
    "N": "ACGT", "-": "ACGT", "?": "ACGT",
}  # fmt: skip
AMINO_ACIDS = "ARNDCQEGHILKMFPSTWYV"
RESIDUES = {acid: acid for acid in AMINO_ACIDS} | {"B": "DN", "Z": "EQ", "J": "IL"}
RESIDUES |= dict.fromkeys("X-?*UO", AMINO_ACIDS)


@dataclass(frozen=True)
class Process:
    exchange: tuple = (1,) * 6
    frequencies: tuple = (0.25,) * 4
    alpha: float = 1
    gamma_categories: int = 1
    invariable: float = 0
    multiplier: float = 1
    free_rates: tuple = ()  # their rates, and their weights

    def rate_matrix(self):
        frequencies, matrix = np.array(self.frequencies), np.zeros((len(self.frequencies),) * 2)
        matrix[np.triu_indices(len(matrix), 1)] = self.exchange
        matrix = (matrix + matrix.T) * frequencies
        matrix -= np.diag(matrix.sum(axis=1))
        return matrix / -(frequencies @ np.diag(matrix))

    def categories(self):
        """Their rates and weights. A gamma category has the mean rate of its slice."""
        count, variable = self.gamma_categories, 1 - self.invariable
        if self.free_rates:
            rates, weights = np.array(self.free_rates)
            rates *= self.multiplier / (variable * rates @ weights)
            return np.append(rates, 0), np.append(variable * weights, self.invariable)
        edges = stats.gamma.ppf(np.linspace(0, 1, count + 1), self.alpha)
        rates = np.diff(stats.gamma.cdf(edges, self.alpha + 1)) * count * self.multiplier / variable
        return np.append(rates, 0), np.append(np.full(count, variable / count), self.invariable)


def mk(states, ordered, **options):
    exchange = [j == i + 1 or not ordered for i in range(states) for j in range(i + 1, states)]
    return Process(tuple(exchange), (1 / states,) * states, **options)


def tip_partials(sequences, states=4):
    """[taxon, state, site], unless they are that already."""
    if isinstance(sequences, np.ndarray) and sequences.ndim == 3:
        return sequences
    letters, order = (IUPAC, "ACGT") if states == 4 else (RESIDUES, AMINO_ACIDS)
    table = np.zeros((128, states))
    for letter, members in letters.items():
        table[ord(letter)] = [state in members for state in order]
    return np.array([table[list(sequence.encode())].T for sequence in sequences])


def site_log_likelihoods(sequences, parents, lengths, process):
    """Children precede parents. Each category is scaled apart, so that none can underflow."""
    rates, weights = process.categories()
    transitions = linalg.expm(np.multiply.outer(np.outer(lengths, rates), process.rate_matrix()))
    partials, log_scale = dict(enumerate(tip_partials(sequences, len(process.frequencies)))), 0
    with np.errstate(divide="ignore"):
        for node, parent in enumerate(parents[:-1]):
            product = partials.get(parent, 1) * (transitions[node] @ partials.pop(node))
            largest = product.max(axis=1, keepdims=True)
            partials[parent] = product / np.where(largest > 0, largest, 1)
            log_scale += np.log(largest[:, 0])
        logs = np.log(np.array(process.frequencies) @ partials[len(parents) - 1]) + log_scale
        return special.logsumexp(logs + np.log(weights)[:, None], axis=0)


def log_likelihood(sequences, parents, lengths, process):
    return site_log_likelihoods(sequences, parents, lengths, process).sum()
