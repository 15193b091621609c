"""Drives a run from its analysis to its summary: phases, checkpoints, progress and memory."""
