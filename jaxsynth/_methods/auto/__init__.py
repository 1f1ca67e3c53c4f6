"""The default method. Read `strategy.py` first."""
