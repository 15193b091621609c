"""Alignments: `recognise` picks a parser, and `cells` checks the `draft` that the parser makes."""
