"""Suffixes that both the stores and their callers must know."""

HDF5_SUFFIXES = (".h5", ".hdf5")
