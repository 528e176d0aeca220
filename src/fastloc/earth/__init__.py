"""Geodesy and velocity models."""
