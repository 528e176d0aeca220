"""Differential times in one solution with the picks. `links.read_links` and `stage.add_links` are the way in."""
