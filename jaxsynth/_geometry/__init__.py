"""Directions, polarisation bases, and the structure in a set of positions."""
