"""Whether the chains have converged: diagnostics, their limits, and the rule that stops a run."""
