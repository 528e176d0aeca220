"""Many events at once: the blocked solver and the models of station terms."""
