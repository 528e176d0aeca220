"""HDF5 files. The only code that imports h5py."""

HDF5_SUFFIXES = (".h5", ".hdf5")
