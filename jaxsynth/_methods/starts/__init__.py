"""Starting weights for the iterative methods."""
