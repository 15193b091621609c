"""Site models: how each kind of character changes along a branch, and how rates vary by site."""
