"""Synthesis by the intersection of sets (Botha 2000, chapter 5)."""
