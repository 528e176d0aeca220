"""Ranks and threads. The only code that imports mpi4py."""
