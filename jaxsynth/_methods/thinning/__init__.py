"""Which elements to switch off."""
