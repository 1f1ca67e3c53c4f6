"""The choice of subarrays, with their weights."""
