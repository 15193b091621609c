"""Comparing models by their marginal likelihoods."""
