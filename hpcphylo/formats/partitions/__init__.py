"""Partition formats."""
