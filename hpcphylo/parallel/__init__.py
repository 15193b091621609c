"""Spreads a run over MPI ranks, and hides MPI from the rest. The only importer of mpi4py."""
