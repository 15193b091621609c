"""The parts of tools/scaling.py, which counts what MPI ranks send and models larger runs."""
