"""A problem on samples, as the solvers see it. `formulation.py` states it."""
