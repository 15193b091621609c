"""Warm-up: searches and short chains, to which the proposals are fitted before sampling."""
