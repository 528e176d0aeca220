"""Synthetic catalogues with known truth."""
