"""From weights to patterns, and back through the adjoint."""
