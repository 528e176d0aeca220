"""HDF5 files. The only code that imports h5py."""
