"""Planar arrays by transformation (Botha 2000, chapters 3 and 4)."""
