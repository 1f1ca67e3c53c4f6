"""Weights on the steps of attenuators and phase shifters. Read `search.py` first."""
