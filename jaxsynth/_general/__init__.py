"""Solvers for any geometry."""
