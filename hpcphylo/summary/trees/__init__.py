"""The sampled trees: a `census` of their clades, and the tables and summary trees made from it."""
