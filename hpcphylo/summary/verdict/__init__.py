"""What a summary says about its verdict: why a run has not converged, and what to try."""
