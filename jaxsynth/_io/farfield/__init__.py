"""Far fields from field solvers."""
