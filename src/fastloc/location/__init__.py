"""One event at a time: start, iteration, weights and confidence regions."""
