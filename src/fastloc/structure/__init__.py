"""Structure from the picks that locate the events: layer velocities, and the terms of paths through a slab."""
