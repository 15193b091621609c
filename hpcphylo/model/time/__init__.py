"""Dated trees: their model, their first trees, and draws from their priors."""
