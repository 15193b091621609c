"""From the user's files and options to a checked, complete description of what to sample."""
