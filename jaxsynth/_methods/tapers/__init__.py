"""The classical distributions (Botha 2000, 2.5 and 2.6)."""
