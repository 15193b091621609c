"""Trees in Newick and NEXUS, read into and written from the arrays of `tree.Tree`."""
