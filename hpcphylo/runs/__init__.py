"""Drives a run from its settings to its summary."""
