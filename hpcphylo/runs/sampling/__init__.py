"""The sampling phase of a run, which follows warm-up."""
