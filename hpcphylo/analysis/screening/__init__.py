"""Quick tests for data that would mislead a run. They are silent on ordinary data."""
