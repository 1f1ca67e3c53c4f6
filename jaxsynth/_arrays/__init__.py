"""Where the elements stand and which way they face."""
