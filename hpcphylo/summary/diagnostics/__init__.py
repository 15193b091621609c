"""Whether a run has converged, and what to try if not."""
