"""Many beams of one array, solved side by side."""
