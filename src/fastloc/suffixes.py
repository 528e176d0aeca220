"""Suffixes that both the writers of files and their callers must know."""

HDF5_SUFFIXES = (".h5", ".hdf5")
FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
