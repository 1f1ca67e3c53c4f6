"""Weights and patterns in the formats of other tools. `formats.py` lists them."""
