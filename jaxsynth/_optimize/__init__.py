"""Minimisers of a smooth objective under constraints. They know nothing of antennas."""
