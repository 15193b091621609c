"""Compares models by their marginal likelihoods, with a run for each."""
