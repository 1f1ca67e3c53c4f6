"""A solve as a pure function, which jit, vmap and grad can transform."""
