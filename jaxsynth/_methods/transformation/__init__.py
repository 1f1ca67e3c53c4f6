"""Planar arrays by the McClellan transformation (Botha 2000, chapters 3 and 4)."""
