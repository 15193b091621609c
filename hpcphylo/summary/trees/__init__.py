"""Counting splits, and the trees that summarise them."""
