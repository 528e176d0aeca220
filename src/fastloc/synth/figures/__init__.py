"""Record sections, and the named arrivals drawn over them."""
