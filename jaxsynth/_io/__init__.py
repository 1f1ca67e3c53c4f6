"""Specs, tables and results as files."""
