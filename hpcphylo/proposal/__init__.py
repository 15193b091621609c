"""Fitting what the samplers propose from: the guide, its windows, and parameter blocks."""
