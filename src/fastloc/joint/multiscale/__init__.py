"""Station terms that vary with the position of the source: sums of trilinear functions on ever finer grids."""
