"""Rays and travel-time tables."""
