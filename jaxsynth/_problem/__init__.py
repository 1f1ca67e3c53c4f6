"""A whole problem: array, masks, excitation limits, bands, scans and objective."""
