"""The search over a band and a scan. Read `checks.py` and `search.py` first."""
