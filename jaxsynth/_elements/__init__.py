"""Element patterns, one kind to a file. `kinds.py` lists those that a spec can name."""
