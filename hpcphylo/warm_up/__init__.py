"""Searches and short chains, from which a proposal is fitted."""
